"""The special points of a branch of orbits, and the branches that start at them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from epimedia.dynamics.continuation.curve import Station
from epimedia.dynamics.continuation.step import Step, Zero
from epimedia.dynamics.orbits import births
from epimedia.dynamics.orbits.loop import NEUTRAL
from epimedia.dynamics.orbits.orbit import Orbit, orbit_of
from epimedia.dynamics.orbits.shooting import Closure

MOST_DOUBLINGS = 3  # in a row
_REAL = 1e-5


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


def origins_in(step: Step[Closure], doublings: int) -> Iterator[Origin]:
    """Where a multiplier crosses the unit circle. `doublings` led to the step's own branch."""
    before, after = step.start.local.loop.growth, step.end.local.loop.growth
    is_clear = np.maximum(abs(before), abs(after)) > 10 * NEUTRAL
    for zero in step.zeros(lambda closure: closure.loop.growth * is_clear):
        loop = zero.station.local.loop
        if (
            loop.is_reliable
            and loop.mesh.line.holds(loop.u[-1])
            and (found := _classified(zero, doublings))
        ):
            yield found


def _classified(zero: Zero[Closure], doublings: int) -> Origin | None:
    loop = zero.station.local.loop
    within, across = loop.spectra
    multiplier, is_across = np.append(within, across)[zero.index], zero.index >= len(within)
    if multiplier.imag < -_REAL or (is_across and abs(multiplier - 1) > 1e-3):
        return None
    place = float(loop.u[-1]), orbit_of(loop, precise=True).critical()
    if is_across:
        starts, direction = births.invasion(loop, zero.around)
        return Origin("branch-point", *place, starts, doublings, direction, is_across=True)
    if multiplier.imag > _REAL:
        return Origin("torus", *place)
    if multiplier.real < 0:
        start = births.from_doubling(loop) if doublings < MOST_DOUBLINGS else None
        return Origin("period-doubling", *place, [start] if start else [], doublings + 1)
    if zero.turns:
        return Origin("cycle-fold", *place)
    return Origin("branch-point", *place, list(births.from_crossing(loop)), doublings)
