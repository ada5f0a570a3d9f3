"""What is estimated, laid out in a unit cube so that every search sees the same scale."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Symbol

from epimedia.engine.request import checked_name
from epimedia.engine.solve import Array
from epimedia.errors import InputError
from epimedia.inference.priors import Prior, prior_of
from epimedia.model import limits
from epimedia.model.model import Model, document_of, replaced_in, set_by_scenario, setting_of
from epimedia.model.patches import EVERY, split_name
from epimedia.studies.axis import Axis

_REACH = 1e4  # how far from its value a parameter with no range is sought, as a factor


@dataclass(frozen=True)
class Unknown:
    name: str
    axis: Axis
    value: float  # in the model
    prior: Prior | None
    is_bounded: bool  # by the model, and not just for the search

    def at(self, shares: Any) -> Any:
        """The faces of the cube are the ends of the range exactly."""
        low, high, inside = self.axis.low, self.axis.high, self.axis.value(shares)
        return np.where(shares <= 0, low, np.where(shares >= 1, high, inside))

    def share(self, values: Any) -> Any:
        return self.axis.share(np.clip(values, self.axis.low, self.axis.high))

    def log_prior(self, shares: Any) -> Any:
        """In the cube. Without a prior, it is even over the range, or over the cube if none."""
        if self.prior is None and not self.is_bounded:
            return 0 * shares
        x, knee = self.at(shares), self.axis.knee
        stretch = 0 * x if knee == np.inf else np.log(np.hypot(x, knee))
        return stretch + (self.prior.log_density(x) if self.prior else 0)


@dataclass(frozen=True)
class Space:
    unknowns: Sequence[Unknown]

    def __len__(self) -> int:
        return len(self.unknowns)

    @property
    def names(self) -> list[str]:
        return [x.name for x in self.unknowns]

    def values(self, points: Array) -> dict[Symbol, Array]:
        """`points` is (run, coordinate)."""
        return {Symbol(x.name): x.at(points[:, k]) for k, x in enumerate(self.unknowns)}

    def named(self, point: Array) -> dict[str, float]:
        return {x.name: float(x.at(share)) for x, share in zip(self.unknowns, point, strict=False)}

    def point(self, values: Any = None) -> Array:
        """With the model's values for those that are not given."""
        return np.array([x.share((values or {}).get(x.name, x.value)) for x in self.unknowns])


def space_of(model: Model, names: Sequence[str]) -> Space:
    if len(names) > limits.ESTIMATED:
        raise InputError(
            f"{len(names)} parameters to estimate is past the limit of "
            f"{limits.ESTIMATED}\nChoose fewer with --estimate."
        )
    return Space([_unknown(model, name) for name in names])


def chosen(model: Model, estimate: Sequence[str] | None, notes: list[str]) -> list[str]:
    """Those named; or else those that the model marks, less any whose value has been replaced."""
    held: Collection[str] = set_by_scenario(model)
    parameters = document_of(model).parameters
    if estimate is not None:
        names = list(dict.fromkeys(checked_name(model, name, "to estimate") for name in estimate))
    else:
        names = [name for name, x in parameters.items() if x.estimate]
        held = replaced_in(model)
        if not names:
            names = [name for name, x in parameters.items() if x.range or x.prior]
            notes += [
                "no parameter has estimate = true, so those with a range or a prior are estimated"
            ] * bool(names)
    if kept := [name for name in names if name in held]:
        notes.append(f"held as set, and not estimated: {', '.join(kept)}")
    return [name for name in names if name not in held]


def _unknown(model: Model, name: str) -> Unknown:
    setting = setting_of(model)
    plain, patch = split_name(name) if model.patches else (name, None)
    evaluate = setting.evaluator()
    given = {**model.states, **model.parameters}
    value = 1.0 if patch == EVERY else given.get(name, float(np.mean(evaluate(Symbol(plain)))))
    low, high = -math.inf, math.inf
    if patch != EVERY and Symbol(plain) in setting.ranges:
        lows, highs = map(evaluate, setting.ranges[Symbol(plain)])
        low, high = float(np.min(lows)), float(np.max(highs))
    prior = prior_of(model, plain, (low, high))
    is_positive = low >= 0 or (value > 0 and Symbol(plain) not in setting.ranges)
    if prior:
        low = max(low, prior.low) if prior.is_cut or low == -math.inf else low
        high = min(high, prior.high) if prior.is_cut or high == math.inf else high
        if not low < high:
            raise InputError(f"the prior of '{name}' lies outside its range\nWiden one of them.")
    is_bounded = bool(np.isfinite([low, high]).all())
    if not is_bounded and not (
        size := max([abs(value), *(abs(x) for x in (low, high) if math.isfinite(x))])
    ):
        raise InputError(
            f"'{name}' is 0 and has no range, so its scale is unknown\nGive it one: range = "
            "[low, high]."
        )
    if not is_bounded:
        low = low if math.isfinite(low) else size / _REACH if is_positive else -size * _REACH
        high = high if math.isfinite(high) else size * _REACH
    return Unknown(name, _axis(low, high, value), value, prior, is_bounded)


def _axis(low: float, high: float, value: float) -> Axis:
    """Logarithmic, as far as the range allows."""
    if low > 0:
        return Axis(low, high, 0.0 if high > 3 * low else np.inf)
    size = max(-low, high)
    if low < 0 and size < 100 * (abs(value) or size):
        return Axis(low, high)
    return Axis(
        low,
        high,
        max(
            min(1e-2 * abs(value) or math.inf, 1e-3 * size) if value else 1e-5 * size, 1e-14 * size
        ),
    )
