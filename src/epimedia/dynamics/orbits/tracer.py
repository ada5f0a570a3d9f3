"""Branches of periodic orbits, with their folds, period doublings, torus and branch points."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from epimedia.dynamics.branches.normal_forms import Hopf
from epimedia.dynamics.continuation.curve import Station, corrected, station_at
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.line import Line
from epimedia.dynamics.continuation.step import Step
from epimedia.dynamics.continuation.walk import Walk
from epimedia.dynamics.orbits import births
from epimedia.dynamics.orbits.closing import shortened
from epimedia.dynamics.orbits.limits import limit_reached, nears_infinite_period, trend
from epimedia.dynamics.orbits.loop import Loop
from epimedia.dynamics.orbits.meshing import Adaptive, loop_through
from epimedia.dynamics.orbits.orbit import Orbit, is_akin, is_same_orbit, orbit_of
from epimedia.dynamics.orbits.origins import Origin, origins_in
from epimedia.dynamics.orbits.propagator import Propagator
from epimedia.dynamics.orbits.shooting import Closure
from epimedia.dynamics.progress import working_on
from epimedia.engine.solve import Array

MOST_BRANCHES = 30
_MOST_STEPS = 600
_MOST_WORK = 200_000  # unknowns, summed over the steps of all branches
_SMALLEST = 0.01  # asymmetry, below which an orbit has all but merged with a simpler solution
_MOST_UNRELIABLE = 6  # steps in a row
_BIRTHS = (End.HOPF, End.PERIOD_DOUBLING, End.BRANCH_POINT)


@dataclass(eq=False)
class Track:
    """A branch of orbits, from one end to the other."""

    doublings: int
    values: list[float] = field(default_factory=list)
    orbits: list[Orbit] = field(default_factory=list)
    steps: list[Step[Closure]] = field(default_factory=list)
    ends: list[End] = field(default_factory=list)

    def add(self, value: float, orbit: Orbit) -> None:
        self.values.append(float(value))
        self.orbits.append(orbit)


class OrbitTracer:
    def __init__(self, propagator: Propagator, line: Line) -> None:
        self.propagator, self.line = propagator, line
        self.tracks: list[Track] = []
        self.origins: list[Origin] = []
        self._work = 0
        self._waiting: deque[tuple[Station[Closure], Origin | None]] = deque()

    def add_hopf(self, value: float, centre: Array, hopf: Hopf) -> None:
        start = births.from_hopf(self.propagator, self.line, value, centre, hopf)
        point = Orbit.at_rest(self.propagator.family, centre, hopf.omega)
        self._add(Origin("hopf", value, point, [start] if start else []))

    def add_orbit(self, loop: Loop) -> None:
        """One that was found at fixed parameters."""
        value = loop.parameters[self.line.axis]
        on_line = loop_through(self.propagator, self.line, value, loop.states, loop.times)
        if start := station_at(Adaptive(on_line), on_line.u, np.eye(len(on_line.u))[-1]):
            self._waiting.append((start, None))

    def _add(self, origin: Origin) -> None:
        self.origins.append(origin)
        self._waiting.extendleft((start, origin) for start in origin.starts)

    @property
    def is_spent(self) -> bool:
        return len(self.tracks) >= MOST_BRANCHES or self._work > _MOST_WORK

    def drain(self) -> None:
        while self._waiting and not self.is_spent:
            start, origin = self._waiting.popleft()
            orbit = orbit_of(start.local.loop)
            if origin and origin.is_followed and origin.type != "branch-point":
                continue
            if self.line.holds(start.u[-1]) and not self._is_known(start, orbit, origin):
                self._trace(start, orbit, origin)
            if origin:
                origin.is_followed = True

    def _is_known(self, start: Station[Closure], orbit: Orbit, origin: Origin | None) -> bool:
        for track in self.tracks:
            if any(self._holds(step, start, orbit) for step in track.steps):
                return True
            # No step covers the gap between a special point and the first orbit from it.
            for k, inner in ((0, 1), (-1, -2)):
                if origin is None and track.ends[k] in _BIRTHS and len(track.values) > 1:
                    low, high = sorted((track.values[k], track.values[inner]))
                    if low <= start.u[-1] <= high and is_akin(track.orbits[inner], orbit):
                        return True
        return False

    def _holds(self, step: Step[Closure], station: Station[Closure], orbit: Orbit) -> bool:
        """Whether a step passes through an orbit. Their nodes differ, so measures are compared."""
        loops, value = (step.start.local.loop, step.end.local.loop), station.u[-1]
        first, last = (loop.u[-1] for loop in loops)
        if (
            not min(first, last) <= value <= max(first, last)
            or loops[0].mesh.chart.face.zero != station.local.loop.mesh.chart.face.zero
            or abs(np.log(loops[0].period / orbit.period)) > 0.4
        ):
            return False
        guess = step.point((value - first) / (last - first) if last != first else 0.0)
        guess[-1], across = value, np.eye(len(guess))[-1]
        there = corrected(step.start.curve, guess, step.end.tangent, across=across, rough=True)
        return there is not None and is_same_orbit(orbit_of(there.local.loop), orbit)

    def _trace(self, start: Station[Closure], orbit: Orbit, origin: Origin | None) -> None:
        self.tracks.append(track := Track(origin.doublings if origin else 0))
        if origin:
            origin.is_followed = True
            track.add(origin.value, origin.as_end())
            track.ends.append(End[origin.type.upper().replace("-", "_")])
        if start.local.loop.is_reliable or not origin:
            track.add(start.u[-1], orbit)
        if not origin:
            track.ends.append(self._walk(track, start.reversed()))
            track.values.reverse()
            track.orbits.reverse()
        track.ends.append(End.CLOSED if End.CLOSED in track.ends else self._walk(track, start))

    def _walk(self, track: Track, start: Station[Closure]) -> End:
        first, since, unreliable = track.orbits[-1], len(track.orbits) - 1, 0
        if end := limit_reached(start.local.loop, first):
            return end
        walk = Walk(start, _MOST_STEPS, may_close=False, first=min(0.2, start.local.loop.asymmetry))
        for count, step in enumerate(walk):
            before, loop = step.start.local.loop, step.end.local.loop
            name = self.propagator.family.parameters[self.line.axis]
            working_on(
                f"following branch {len(self.tracks)} of cycles, at {name} = {loop.u[-1]:.4g}"
            )
            if (unreliable := 0 if loop.is_reliable else unreliable + 1) > _MOST_UNRELIABLE:
                end = End.INACCURATE
                break
            self._work += len(loop.u)
            if self._work > _MOST_WORK:
                return End.TOO_LONG
            track.steps.append(step)
            for origin in origins_in(step, track.doublings):
                track.add(origin.value, origin.orbit)
                if not any(self._is_same(origin, known) for known in self.origins):
                    self._add(origin)
            if (
                count > 3
                and step.end.tangent[-1] * start.tangent[-1] > 0
                and self._holds(step, start, first)
            ):
                track.add(start.u[-1], first)
                return End.CLOSED
            is_merging = loop.asymmetry < min(_SMALLEST, before.asymmetry)
            if is_merging and (end := self._merged(track, before, loop)):
                return end
            if unreliable:
                continue
            orbit = orbit_of(loop)
            if (end := limit_reached(loop, orbit)) is End.BOUNDARY:
                return end
            track.add(loop.u[-1], orbit)
            end = end or trend(loop, track.values[since:], track.orbits[since:])
            if end is End.BRANCH_POINT:
                self._joined(track, end.key, loop.u[-1], 0.02 * self.line.scale(loop.u[-1:])[0])
            if end:
                return end
        end = end or walk.end
        is_late = nears_infinite_period(self.line, track.values[since:], track.orbits[since:], 300)
        return End.INFINITE_PERIOD if end.is_early and is_late else end

    def _merged(self, track: Track, before: Loop, loop: Loop) -> End | None:
        """The orbit is shrinking to a point, or becoming one of half its period."""
        is_point = loop.mesh.seasons is None and loop.mismatch_after(0.25) < 5 * loop.asymmetry
        end = End.HOPF if is_point else End.PERIOD_DOUBLING
        # The parameter nears its limit as the square of what is left.
        way = (loop.u[-1] - before.u[-1]) / ((before.asymmetry / loop.asymmetry) ** 2 - 1)
        if self._joined(track, end.key, loop.u[-1] + way, abs(way) / 2):
            return end
        # A point that is not known may lie just outside the range.
        if loop.asymmetry > _SMALLEST / 20 and loop.is_reliable:
            return None
        if is_point and self.propagator.family.field.has_switches:
            return End.SWITCH
        if not is_point and (half := shortened(loop, 2)):
            self.add_orbit(half)
        return end

    def _joined(self, track: Track, type_: str, value: float, within: float) -> bool:
        """Carry a branch on to the known point that it is about to reach, if there is one."""
        period = track.orbits[-1].period
        within += 1e-7 * self.line.scale(np.array(value))[0]
        near = [
            origin
            for origin in self.origins
            if origin.type == type_
            and abs(origin.value - value) < within
            and abs(np.log(origin.as_end().period / period)) < 0.05
        ]
        if not near:
            return False
        origin = min(near, key=lambda origin: abs(origin.value - value))
        origin.is_followed = True
        track.add(origin.value, origin.as_end())
        return True

    def _is_same(self, one: Origin, other: Origin) -> bool:
        is_near = abs(one.value - other.value) < 1e-4 * self.line.scale(np.array(one.value))[0]
        return one.type == other.type and is_near and is_same_orbit(one.orbit, other.orbit)
