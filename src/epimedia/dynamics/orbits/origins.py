"""The special points of a branch of orbits, and the branches that start at them."""

from dataclasses import dataclass, field

import numpy as np

from epimedia.dynamics.continuation.curve import Station
from epimedia.dynamics.continuation.step import Step, Zero
from epimedia.dynamics.orbits import births
from epimedia.dynamics.orbits.loop import NEUTRAL
from epimedia.dynamics.orbits.orbit import Orbit, orbit_of
from epimedia.dynamics.orbits.shooting import Closure
from epimedia.engine.solve import Array

MOST_DOUBLINGS = 3  # in a row
_REAL = 1e-5
_CRITICAL = (1, -1)


@dataclass(eq=False)
class Origin:
    """A special point, from which branches of orbits may start."""

    type: str
    value: float
    orbit: Orbit  # of no size, at a Hopf point
    starts: list[Station[Closure]] = field(default_factory=list)
    doublings: int = 0
    direction: str | None = None
    is_across: bool = False
    is_followed: bool = False

    def as_end(self) -> Orbit:
        """As a point of the branch that starts here."""
        return self.orbit.twice() if self.type == "period-doubling" else self.orbit


def origins_in(step: Step[Closure], doublings: int) -> list[Origin]:
    """Where a multiplier crosses the unit circle. `doublings` led to the step's own branch.

    Crossings at 1 and -1 are found by determinants, since a real multiplier can pass through both
    in one step and leave the moduli as they were.
    """
    before, after = step.start.local.loop.growth, step.end.local.loop.growth
    is_clear = np.maximum(abs(before), abs(after)) > 10 * NEUTRAL

    def tests(closure: Closure) -> Array:
        within = closure.loop.spectra[0]
        signs = [np.prod((within - x) / np.maximum(abs(within), 1)).real for x in _CRITICAL]
        return np.append(
            np.nan_to_num(signs) * is_clear[: len(within)].all(), closure.loop.growth * is_clear
        )

    zeros = step.zeros(tests, jumps=True)
    found = (_classified(zero, doublings) for zero in zeros if zero.station.local.loop.is_reliable)
    return [
        origin for origin in found if origin and step.start.local.loop.mesh.line.holds(origin.value)
    ]


def _classified(zero: Zero[Closure], doublings: int) -> Origin | None:
    """None for a multiplier that jumps, as at a graze, or that another test finds."""
    loop, index = zero.station.local.loop, zero.index - len(_CRITICAL)
    within, across = loop.spectra
    if index < 0:
        type_ = ("cycle-fold", "period-doubling")[zero.index]
        miss = abs(within - _CRITICAL[zero.index]).min()
    elif index < len(within):
        type_, miss = "torus", abs(abs(within[index]) - 1) if within[index].imag > _REAL else 1
    else:
        type_, miss = "branch-point", abs(across[index - len(within)] - 1)
    if miss > 1e-3:
        return None
    place = float(loop.u[-1]), orbit_of(loop, precise=True).critical()
    if type_ == "branch-point":
        starts, direction = births.invasion(loop, zero.around)
        return Origin(type_, *place, starts, doublings, direction, is_across=True)
    if type_ == "period-doubling":
        # A cascade of orbits that were unstable to begin with is costly, and no run ever meets it.
        count = doublings + 1 if not doublings or place[1].stable is None else MOST_DOUBLINGS + 1
        start = births.from_doubling(loop) if count <= MOST_DOUBLINGS else None
        return Origin(type_, *place, [start] if start else [], count)
    if type_ == "cycle-fold" and zero.is_crossing:
        return Origin("branch-point", *place, list(births.from_crossing(loop)), doublings)
    return Origin(type_, *place)
