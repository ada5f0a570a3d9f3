"""The curves in two parameters on which the periodic R0 is 1."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq

from epimedia.dynamics.continuation.curve import Curve, any_heading, corrected
from epimedia.dynamics.continuation.edges import parameter_scale
from epimedia.dynamics.continuation.line import Line
from epimedia.dynamics.continuation.trail import Trail, trail_from
from epimedia.dynamics.diagram import Branch, branch_ends, columns
from epimedia.dynamics.progress import working_on
from epimedia.dynamics.reproduction.disease_free import NoR0
from epimedia.dynamics.reproduction.periodic import Background, Invasion
from epimedia.engine.solve import Array
from epimedia.model.algebra import Undefined

_STEPS, _MOST_STEPS = 30, 400
_SHARES = np.array([0.0001, 0.01, 0.1, 0.3, 0.5, 0.75, 0.9999])


@dataclass(frozen=True, eq=False)
class _Growth:
    residual: Array
    jacobian: Array
    state: Array


class _Threshold(Curve[_Growth]):
    precision, noise, steady = 1e-8, 1e-5, 1.0

    def __init__(self, invasion: Invasion, box: Array) -> None:
        self._invasion, self.box = invasion, box
        self._last: Background | None = None  # a guess for the next

    def residual(self, u: Array) -> Array:
        with suppress(NoR0, Undefined):
            self._last = self._invasion.background(u, self._last)
            return np.array([np.clip(self._invasion.growth(self._last), -1e6, 1e6)])
        return np.array([np.nan])

    def linearised(self, u: Array) -> _Growth:
        # Towards the middle, since the equations may be undefined past the range.
        nudges = 1e-4 * self.scale(u) * np.where(u < self.box.mean(axis=0), 1, -1)
        nearby = np.concatenate([self.residual(u + move) for move in np.diag(nudges)])
        here = self.residual(u)
        state = self._last.start if self._last else np.zeros(0)
        return _Growth(here, ((nearby - here) / nudges)[None], state)

    def scale(self, u: Array) -> Array:
        return parameter_scale(u, self.box, _STEPS)


def threshold_curves(invasion: Invasion, box: Array, lines: list[Line]) -> list[Branch]:
    """Those that cross one of the `lines`."""
    curve, trails = _Threshold(invasion, box), list[Trail[_Growth]]()
    for line in lines:
        working_on("following the curve on which R0 is 1")

        def growth(value: float, line: Line = line) -> float:
            return float(curve.residual(line.parameters(value))[0])

        values = line.box[0, 0] + np.ptp(line.box) * _SHARES
        for (a, first), (b, last) in pairwise((value, growth(value)) for value in values):
            if not first * last < 0:
                continue
            u = line.parameters(
                brentq(lambda x: np.nan_to_num(growth(x)), a, b, xtol=1e-9 * (b - a))
            )
            if (
                any(trail.is_near(u) for trail in trails)
                or (heading := any_heading(curve, u)) is None
            ):
                continue
            if start := corrected(curve, u, heading):
                trails.append(trail_from(start, lambda step: (), _MOST_STEPS))
    return [_branch(invasion, trail) for trail in trails]


def _branch(invasion: Invasion, trail: Trail[_Growth]) -> Branch:
    family = invasion.family
    parameters = columns(list(map(str, family.parameters)), [x.u for x in trail.stations])
    state = columns(invasion.healthy.names, [x.local.state for x in trail.stations])
    state |= {x.name: np.zeros(len(trail.stations)) for x in family.infected}
    ends = branch_ends(trail.ends, parameters)
    return Branch("branch-point", "disease-free", parameters, state, ends, r0_is_one=True)
