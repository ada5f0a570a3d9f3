"""Every branch of equilibria along a line, with its folds, branch points and Hopf points.

Special points are found where the real part of an eigenvalue changes sign, so a neutral saddle is
never taken for a Hopf point.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from epimedia.dynamics.branches.along import Equilibria
from epimedia.dynamics.branches.atlas import Atlas, Seed
from epimedia.dynamics.branches.normal_forms import Hopf, hopf_at
from epimedia.dynamics.branches.seeds import scattered_solutions
from epimedia.dynamics.branches.sheet import FLOOR, Rest, Sheet
from epimedia.dynamics.branches.switching import beyond_switch, crossing_branch, invasion
from epimedia.dynamics.continuation.curve import Station, any_heading, corrected
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.line import Line
from epimedia.dynamics.continuation.step import Step, Zero
from epimedia.dynamics.continuation.trail import Trail, trail_from
from epimedia.dynamics.progress import working_on

MOST_BRANCHES = 200
_MOST_STEPS = 3000


@dataclass(frozen=True, eq=False)
class Found:
    type: str
    rest: Rest
    hopf: Hopf | None = None
    is_across: bool = False  # a state that is absent starts or ceases to grow
    direction: str | None = None
    at_switch: bool = False


class Tracer:
    def __init__(self, atlas: Atlas, line: Line) -> None:
        self.atlas, self.line = atlas, line
        self.trails: list[Trail[Rest]] = []
        self.found: list[Found] = []
        self.unfollowed: list[Seed] = []  # true equilibria that lie on no simple curve
        self._waiting: deque[Station[Rest]] = deque()

    def trace(self, seeds: Iterable[Seed], random: np.random.Generator) -> None:
        for seed in seeds:
            if not (stations := list(self._stations(seed))):
                self.unfollowed.append(seed)
            self._waiting += stations
        self._drain()
        for sheet in self.atlas.sheets:
            for u in scattered_solutions(sheet, self.line, random):
                if not any(trail.is_near(u) for trail in self._trails_on(sheet)):
                    rest = Equilibria(sheet, self.line).linearised(u)
                    self._waiting += self._stations(self.atlas.snapped(rest, FLOOR))
                    self._drain()
        self._add_corners()

    def _stations(self, seed: Seed) -> Iterator[Station[Rest]]:
        for sheet in self.atlas.sheets_of(seed):
            curve = Equilibria(sheet, self.line)
            u = np.append(sheet.coordinates(seed.state), seed.parameters[self.line.axis])
            heading = np.eye(len(u))[-1] if seed.slides else any_heading(curve, u)
            station = None if heading is None else corrected(curve, u, heading, rough=True)
            if station and station.local.is_feasible and any_heading(curve, station.u) is not None:
                yield station

    def _trails_on(self, sheet: Sheet) -> Iterator[Trail[Rest]]:
        return (trail for trail in self.trails if trail.stations[0].local.sheet is sheet)

    def _drain(self) -> None:
        while self._waiting and len(self.trails) < MOST_BRANCHES:
            start = self._waiting.popleft()
            if not self.line.holds(start.u[-1]) or min(start.local.margins.values()) < 0:
                continue
            if not any(
                trail.passes_through(start.u) for trail in self._trails_on(start.local.sheet)
            ):
                working_on(f"following branch {len(self.trails) + 1} of equilibria")
                self.trails.append(trail := trail_from(start, self._special, _MOST_STEPS))
                for k in (0, -1):
                    trail.ends[k] = self._looked_beyond(trail.stations[k], trail.ends[k])

    def _special(self, step: Step[Rest]) -> list[Station[Rest]]:
        stations = []
        for zero in step.zeros(lambda rest: rest.growth):
            if found := self._classified(zero):
                stations.append(zero.station)
                self._add(found)
        return stations

    def _classified(self, zero: Zero[Rest]) -> Found | None:
        rest = zero.station.local
        within, across = rest.spectra
        value = np.concatenate([within, across])[zero.index]
        is_real = abs(value.imag) <= 1e-7 * abs(np.append(within, across)).max()
        if zero.index >= len(within):
            if not is_real:
                return None
            starts, direction = invasion(self.atlas, self.line, rest)
            self._waiting += starts
            if zero.index == len(within):
                return Found("branch-point", rest, is_across=True, direction=direction)
            # A later eigenvalue mostly brings a branch with negative states, which is of no use.
            return Found("branch-point", rest, is_across=True) if starts else None
        if not is_real:
            return Found("hopf", rest, hopf_at(rest, value.imag)) if value.imag > 0 else None
        if seed := self.atlas.face_beside(rest):
            # This branch point is found from the face, where the equations are regular.
            self._start_beside(seed)
            return None
        if zero.turns:
            return Found("fold", rest)
        for seed in crossing_branch(zero.station, self.atlas.typical):
            self._waiting += self._stations(seed)
        return Found("branch-point", rest)

    def _add(self, new: Found) -> None:
        for k, old in enumerate(self.found):
            if old.type == new.type and self.is_same_place(old.rest, new.rest):
                self.found[k] = new if new.is_across and not old.is_across else old
                return
        self.found.append(new)

    def is_same_place(self, one: Rest, other: Rest, within: float = 1e-6) -> bool:
        value, gap = one.parameters[self.line.axis], abs(one.parameters - other.parameters).max()
        sizes = abs(one.state) + self.atlas.typical
        return bool(
            gap < 50 * within * self.line.scale(value)[0]
            and (abs(one.state - other.state) < within * sizes).all()
        )

    def _looked_beyond(self, last: Station[Rest], end: End) -> End:
        """Queue what lies past an end, and name the end by what is there."""
        rest = last.local
        if end is End.SWITCH:
            self._waiting += beyond_switch(self.atlas, self.line, rest)
        if end not in (End.BOUNDARY, End.STALLED) or not (seed := self.atlas.face_beside(rest)):
            return end
        return End.BRANCH_POINT if self._start_beside(seed) else end

    def _start_beside(self, seed: Seed) -> bool:
        """A start right at a branch point could miss it."""
        value = seed.parameters[self.line.axis]
        inward = 0.013 * self.line.scale(value)[0] * np.sign(self.line.box.mean() - value + 1e-300)
        stations = list(
            self._stations(replace(seed, parameters=self.line.parameters(value + inward)))
        )
        self._waiting += stations
        return bool(stations)

    def _add_corners(self) -> None:
        """Two branches that leave a switch on one side make a fold."""
        arms = [
            (trail.stations[k], trail.stations[k].u[-1] > trail.stations[inner].u[-1])
            for trail in self.trails
            for k, inner in ((0, 1), (-1, -2))
            if trail.ends[k] is End.SWITCH and trail.steps
        ]
        for station, _ in arms:
            sides = [side for other, side in arms if self.is_same_place(station.local, other.local)]
            if len(sides) == 2 and sides[0] == sides[1]:
                self._add(Found("fold", station.local, at_switch=True))
