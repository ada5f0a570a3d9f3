"""Every branch of equilibria along a line, with its folds, branch points and Hopf points."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from epimedia.dynamics.branches.along import Equilibria
from epimedia.dynamics.branches.atlas import Atlas, Seed
from epimedia.dynamics.branches.crossings import Found, crossings_in
from epimedia.dynamics.branches.seeds import scattered_solutions
from epimedia.dynamics.branches.sheet import FLOOR, Rest, Sheet
from epimedia.dynamics.branches.switching import beyond_switch, crossing_branch, invasion
from epimedia.dynamics.continuation.curve import Station, any_heading, corrected
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.line import Line
from epimedia.dynamics.continuation.step import Step
from epimedia.dynamics.continuation.trail import Trail, trail_from
from epimedia.dynamics.progress import working_on

MOST_BRANCHES = 200
_MOST_STEPS = 3000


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
            if start.curve.runs_off(start) or start.curve.runs_off(start.reversed()):
                continue
            if not any(
                trail.passes_through(start.u) for trail in self._trails_on(start.local.sheet)
            ):
                working_on(f"following branch {len(self.trails) + 1} of equilibria")
                self.trails.append(trail := trail_from(start, self._special, _MOST_STEPS))
                for k in (0, -1):
                    trail.ends[k] = self._looked_beyond(trail.stations[k], trail.ends[k])

    def _special(self, step: Step[Rest]) -> list[Station[Rest]]:
        crossings = ((at, found) for at, found in crossings_in(step) if not self._is_noise(found))
        return [at for at, found in crossings if self._accept(found, at)]

    def _is_noise(self, found: Found) -> bool:
        """Eigenvalues that vanish with a rate, at the end of its range, cross 0 by rounding."""
        is_fading = found.hopf and found.hopf.omega < 1e-3 * found.rest.fastest
        return self.line.is_near_zero(found.rest.parameters, 1e-8 if is_fading else 1e-11)

    def _accept(self, found: Found, station: Station[Rest]) -> bool:
        """Record a special point, and queue the branches that start there."""
        if found.is_across:
            starts, direction = invasion(self.atlas, self.line, found.rest)
            self._waiting += starts
            is_first = abs(found.rest.spectra[1].real).argmin() == 0
            # A later eigenvalue mostly brings a branch with negative states, which is of no use.
            if not is_first and not starts:
                return False
            found = replace(found, direction=direction if is_first else None)
        elif not found.hopf and (seed := self.atlas.face_beside(found.rest)):
            # This branch point is found from the face, where the equations are regular.
            self._start_beside(seed)
            return False
        elif found.type == "branch-point":
            for seed in crossing_branch(self.atlas, station):
                self._waiting += self._stations(seed)
        self._add(found)
        return True

    def _look_at_the_edge(self, last: Station[Rest]) -> None:
        """A special point right at the end of the range lies in no step."""
        nearby = (
            corrected(last.curve, last.u + x * last.tangent, last.tangent) for x in (-0.01, 0.01)
        )
        sides, box = [side for side in nearby if side], self.line.box
        for station, found in crossings_in(Step(*sides)) if len(sides) == 2 else ():
            # Where a rate is 0, so is an eigenvalue or a frequency, and that is no bifurcation.
            omega = found.hopf.omega if found.hopf else 0
            turns = all(
                abs(x.local.spectra[0].imag - omega).min(initial=np.inf) < 0.05 * omega
                for x in sides
            )
            is_there = abs(station.u[-1] - box) < 1e-10 * (abs(box) + np.ptp(box))
            if (is_there & ((box != 0) | turns)).any():
                self._accept(found, station)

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
        if end is End.RANGE:
            self._look_at_the_edge(last)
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
