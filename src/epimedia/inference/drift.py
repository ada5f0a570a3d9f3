"""Parameters that wander: the logarithm of each is a random walk, straight between even knots."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy
from sympy import Symbol

from epimedia.engine.solve import Array
from epimedia.model.functions import TIME, Equal, Floor
from epimedia.model.system import System

SPAN = 12.0  # of a step of the walk across the unit cube, in standard deviations
_PAST, _FUTURE = 8, 4  # stretches
_END, _LENGTHS = Symbol("#end"), (Symbol("#past"), Symbol("#future"))


@dataclass(frozen=True)
class Drift:
    sizes: Mapping[str, float] = field(default_factory=dict)  # the sd after one unit of time
    end: float = 1.0  # of the data
    horizon: float = 0.0  # the time after that

    def __len__(self) -> int:
        """The number of steps: for each parameter those of the past, and then all of the future."""
        return len(self._steps())

    @property
    def past(self) -> int:
        return len(self.sizes) * _PAST

    def _steps(self) -> list[tuple[str, int]]:
        stretches = (range(-_PAST, 0), range(_FUTURE if self.horizon else 0))
        return [(name, k) for some in stretches for name in self.sizes for k in some]

    def applied(self, system: System) -> System:
        """To a system in which the parameters are states."""
        if not self.sizes:
            return system
        past, future = (Floor((TIME - _END) / length) for length in _LENGTHS)
        rates = system.by_state
        for name in (name for name in self.sizes if Symbol(name) in rates):
            steps = ((k, Symbol(f"#{name} {k}")) for other, k in self._steps() if other == name)
            rates[Symbol(name)] = Symbol(name) * sympy.Add(
                *(z * Equal(past if k < 0 else future, sympy.Integer(k)) for k, z in steps)
            )
        added = (_END, *_LENGTHS, *(Symbol(f"#{name} {k}") for name, k in self._steps()))
        return replace(system, rates=tuple(rates.values()), parameters=(*system.parameters, *added))

    def values(self, shares: Array) -> dict[Symbol, Array | float]:
        """`shares` is (run, step), in the unit cube. Steps that it lacks are 0."""
        lengths = (self.end / _PAST, self.horizon / _FUTURE)
        found: dict[Symbol, Array | float] = {
            _END: self.end,
            **dict(zip(_LENGTHS, lengths, strict=True)),
        }
        for column, (name, k) in enumerate(self._steps()):
            z = SPAN * (shares[:, column] - 0.5) if column < shares.shape[1] else 0.0
            found[Symbol(f"#{name} {k}")] = z * self.sizes[name] / math.sqrt(lengths[k >= 0])
        return found
