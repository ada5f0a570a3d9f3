"""The curves of branch points, folds and Hopf points in a plane of two parameters."""

import itertools
from collections import deque
from dataclasses import replace

import numpy as np

from epimedia.dynamics.branches.atlas import Atlas, Seed
from epimedia.dynamics.branches.crossings import Found
from epimedia.dynamics.branches.description import is_threshold, kind_of, place_of
from epimedia.dynamics.branches.loci import Critical, Folds, Hopfs, Invasions, Locus, Switches
from epimedia.dynamics.branches.seeds import seeds_along, spread_over
from epimedia.dynamics.branches.sheet import Rest
from epimedia.dynamics.branches.tracer import MOST_BRANCHES, Tracer
from epimedia.dynamics.continuation.curve import Station, any_heading, corrected
from epimedia.dynamics.continuation.edges import is_near_zero, outside, parameter_scale
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.line import Line
from epimedia.dynamics.continuation.step import Step
from epimedia.dynamics.continuation.trail import Trail, trail_from
from epimedia.dynamics.diagram import Branch, Diagram, branch_ends, columns
from epimedia.dynamics.family import Family
from epimedia.dynamics.progress import working_on
from epimedia.engine.solve import Array

_LINES, _EXACT_VALUES = 5, 2  # in each direction, and on each line
_MOST_FAILURES = 3
_MOST_STEPS = 2000


def lines_across(box: Array) -> list[Line]:
    return [
        Line(np.full(2, value), axis, box[:, [axis]])
        for axis in (0, 1)
        for value in spread_over(box[:, 1 - axis], _LINES)
    ]


def _seeds_by_line(family: Family, box: Array) -> tuple[dict[Line, list[Seed]], bool]:
    """And whether elimination works. If not, a few lines show the faces to search on the rest."""
    seeds: dict[Line, list[Seed]] = {}
    failures = 0
    for line in lines_across(box):
        found, proved = (
            seeds_along(family, line, _EXACT_VALUES) if failures < _MOST_FAILURES else ([], [])
        )
        seeds[line], failures = found, failures + (not proved)
    return seeds, failures < _MOST_FAILURES


class Plane:
    """Each curve is met on a line across the plane, or at a special point of another curve."""

    def __init__(self, family: Family, box: Array, random: np.random.Generator) -> None:
        self.family, self.box = family, box
        self._trails: list[tuple[Locus, Trail[Critical]]] = []
        self._points: list[tuple[str, Critical]] = []
        self._waiting: deque[tuple[Locus, Array]] = deque()
        self._warnings: dict[str, None] = {}
        seeds, self.is_solvable = _seeds_by_line(family, box)
        everywhere = [seed for some in seeds.values() for seed in some]
        self.atlas = Atlas(family, everywhere, family.start_within(box))
        for line, some in seeds.items():
            tracer = Tracer(self.atlas, line)
            tracer.trace(some, random)
            for found in tracer.found:
                self._start_from(found)
            for trail, k in itertools.product(tracer.trails, (0, -1)):
                if trail.ends[k] is End.SWITCH:
                    self._queue(Switches, trail.stations[k].local)
            self._drain()

    def _start_from(self, found: Found) -> None:
        if found.type == "branch-point" and not found.is_across:
            self._warnings["a curve of branch points at which no state is 0 is not followed"] = None
        elif found.hopf:
            self._queue(Hopfs, found.rest, found.hopf.omega)
        elif not found.at_switch:
            self._queue(Invasions if found.is_across else Folds, found.rest)

    def _queue(
        self, kind: type[Locus], rest: Rest, omega: float = 0.0, u: Array | None = None
    ) -> None:
        locus = kind(rest, self.box, omega * np.array([1j, -1j]))
        self._waiting.append((locus, np.append(rest.z, rest.parameters) if u is None else u))

    def _is_known(self, locus: Locus, start: Station[Critical]) -> bool:
        for known, trail in self._trails:
            if (
                known.type == locus.type
                and known.sheet is locus.sheet
                and trail.passes_through(start.u)
            ):
                return True
            # The pieces on both sides of a switch end on the same curve.
            if known.type == locus.type == "switch":
                z = known.sheet.coordinates(start.local.rest.state)
                if trail.is_near(
                    np.append(z, start.u[-2:]), ignoring=slice(len(known.sheet.free), -2)
                ):
                    return True
        return False

    def _drain(self) -> None:
        while self._waiting and len(self._trails) < MOST_BRANCHES:
            locus, u = self._waiting.popleft()
            heading = any_heading(locus, u)
            start = None if heading is None else corrected(locus, u, heading, rough=True)
            if start is None or min(locus.margins(start.local).values()) < 0:
                continue
            if outside(start) is None and not self._is_known(locus, start):
                working_on(f"following curve {len(self._trails) + 1}")
                self._trace(locus, locus.recentred(start))

    def _trace(self, locus: Locus, start: Station[Critical]) -> None:
        trail = trail_from(start, lambda step: self._special(locus, step), _MOST_STEPS)
        self._trails.append((locus, trail))
        for k in (0, -1):
            last, end = trail.stations[k], trail.ends[k]
            if end is not End.CLOSED and self._is_at_zero(
                last, 1e-6 if end is End.BOGDANOV_TAKENS else 1e-4
            ):
                trail.ends[k] = End.RANGE
            elif end is End.BOGDANOV_TAKENS:
                self._add("bogdanov-takens", last)

    def _is_at_zero(self, station: Station[Critical], within: float = 1e-8) -> bool:
        """Where a range ends at 0, eigenvalues vanish with the parameter and mean nothing."""
        return is_near_zero(station.u[-2:], self.box, within)

    def _special(self, locus: Locus, step: Step[Critical]) -> list[Station[Critical]]:
        stations = []
        for zero in step.zeros(lambda critical: critical.tests):
            type_ = locus.points[min(zero.index, len(locus.points) - 1)]
            if isinstance(locus, Folds) and type_ == "zero-hopf":
                crossing = zero.station.local.others[zero.index - 2]
                if not crossing.imag > 1e-5 * abs(zero.station.local.others).max():
                    continue
            # Where a fold reaches a face, a branch point changes direction, which is no cusp.
            if self.atlas.face_beside(zero.station.local.rest, 1e-4) or self._is_at_zero(
                zero.station
            ):
                continue
            stations.append(zero.station)
            self._add(type_, zero.station)
        return stations

    def _add(self, type_: str, station: Station[Critical]) -> None:
        critical, rest = station.local, station.local.rest
        if any(type_ == known and self._is_same(rest, other.rest) for known, other in self._points):
            return
        self._points.append((type_, critical))
        if type_ not in ("bogdanov-takens", "zero-hopf"):
            return
        if isinstance(station.curve, Hopfs):
            self._queue(Folds, rest, u=station.u + 0.01 * station.tangent)
            return
        omega = _frequency(rest) if type_ == "zero-hopf" else 0.0
        for distance in (0.03, -0.03):
            self._queue(Hopfs, rest, omega, station.u + distance * station.tangent)

    def _is_same(self, one: Rest, other: Rest) -> bool:
        sizes = parameter_scale(one.parameters, self.box, 1)
        return bool(
            (abs(one.parameters - other.parameters) < 1e-5 * sizes).all()
            and (abs(one.state - other.state) < 1e-4 * (abs(one.state) + self.atlas.typical)).all()
        )

    def diagram(self) -> Diagram:
        branches = [self._branch(locus, trail) for locus, trail in self._trails]
        points = [
            replace(
                place_of(critical.rest, type_),
                omega=_frequency(critical.rest) if type_ in ("bautin", "zero-hopf") else None,
            )
            for type_, critical in self._points
        ]
        return Diagram(branches, points, warnings=list(self._warnings))

    def _branch(self, locus: Locus, trail: Trail[Critical]) -> Branch:
        criticals = [station.local for station in trail.stations]
        rests = [critical.rest for critical in criticals]
        parameters = columns(list(map(str, self.family.parameters)), [x.parameters for x in rests])
        state = columns(self.family.names, [rest.state for rest in rests])
        branch = Branch(
            locus.type, kind_of(rests), parameters, state, branch_ends(trail.ends, parameters)
        )
        if isinstance(locus, Hopfs):
            omega = np.array([abs(critical.pair[0].imag) for critical in criticals])
            l1 = np.array([critical.hopf.l1 if critical.hopf else np.nan for critical in criticals])
            return replace(branch, omega=omega, l1=l1)
        is_invasion = isinstance(locus, Invasions)
        return replace(branch, r0_is_one=any(map(is_threshold, rests)) if is_invasion else None)


def _frequency(rest: Rest) -> float:
    """Of the pair that is nearest to the imaginary axis."""
    turning = rest.spectra[0][rest.spectra[0].imag > 0]
    return float(turning[abs(turning.real / turning.imag).argmin()].imag)
