"""One step of a curve, and finding places within it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Generic

import numpy as np
from scipy.optimize import brentq

from epimedia.dynamics.continuation.curve import Local, Station, corrected, length, station_at
from epimedia.engine.solve import Array

# Over this share of a step, the cubic is as accurate as Newton's method.
_NARROW = 0.04
_DEEPEST = 8


@dataclass(frozen=True)
class Zero(Generic[Local]):
    index: int  # of the test that is 0
    station: Station[Local]
    around: "Step[Local]"  # a short one

    @property
    def is_crossing(self) -> bool:
        """Unlike the direction of the parameter, this is not lost in a canard explosion."""
        return bool(self.around.start.orientation != self.around.end.orientation)


@dataclass(frozen=True, eq=False)
class Step(Generic[Local]):
    """Between its ends, the curve is taken for Hermite's cubic."""

    start: Station[Local]
    end: Station[Local]

    @cached_property
    def _cubic(self) -> Array:
        a, b = self.start, self.end
        scale, chord = a.scale, b.u - a.u
        first, last = (
            x.tangent * length(chord / scale) / length(x.tangent / scale) for x in (a, b)
        )
        return np.array([a.u, first, 3 * chord - 2 * first - last, first + last - 2 * chord])

    def point(self, share: float) -> Array:
        return np.array([1, share, share**2, share**3]) @ self._cubic

    def heading(self, share: float) -> Array:
        return np.array([0, 1, 2 * share, 3 * share**2]) @ self._cubic

    def exactly_at(self, share: float) -> Station[Local] | None:
        return corrected(self.start.curve, self.point(share), self.heading(share))

    def passes_through(self, u: Array) -> bool:
        """Whether `u`, which solves the same equations, is on this step."""
        scale = self.start.curve.scale(u)
        chord, offset = (self.end.u - self.start.u) / scale, (u - self.start.u) / scale
        share = float(offset @ chord / (chord @ chord)) if chord.any() else 0.0
        if length(offset - share * chord) > 0.2 * length(chord) + 1e-6 or abs(share - 0.5) > 0.55:
            return False
        heading, near = self.heading(share), self.point(share)
        near += heading * ((u - near) / scale @ (heading / scale)) / length(heading / scale) ** 2
        if length((near - u) / scale) < 1e-5:
            return True
        # Both are put on one plane, so that two branches side by side are told apart.
        ours, theirs = (corrected(self.start.curve, x, heading) for x in (near, u))
        return not ours or not theirs or length((ours.u - theirs.u) / scale) < 1e-3

    def zeros(self, tests: Callable[[Local], Array], jumps: bool = False) -> list[Zero[Local]]:
        """Where a test changes sign, in order. Poles and jumps count only with `jumps`.

        Newton's method is used beside each zero and never at it, where it may be singular.
        """
        return list(self._zeros(tests, jumps, 1.0, 0))

    def _zeros(
        self, tests: Callable[[Local], Array], jumps: bool, width: float, depth: int
    ) -> Iterator[Zero[Local]]:
        first, last = tests(self.start.local), tests(self.end.local)
        changed = np.flatnonzero(np.sign(first) * np.sign(last) < 0).tolist()
        if not changed:
            return
        curve, ends = self.start.curve, {0.0: first, 1.0: last}

        @cache
        def at(share: float) -> Array:
            if share in ends:
                return ends[share]
            local = curve.linearised(self.point(share))
            return np.nan_to_num(tests(local)) if np.isfinite(local.jacobian).all() else last

        def root(index: int, within: float) -> float:
            return brentq(lambda share: at(share)[index], 0.0, 1.0, xtol=within, disp=False)

        if width > 1.5 * _NARROW and depth < _DEEPEST:
            share, half = root(changed[0], 1e-3), _NARROW / 2 / width
            tried = {s: self.exactly_at(s) for s in (share - half, share + half) if 0.01 < s < 0.99}
            if cuts := [(s, station) for s, station in tried.items() if station]:
                for (r, a), (s, b) in pairwise([(0.0, self.start), *cuts, (1.0, self.end)]):
                    yield from Step(a, b)._zeros(tests, jumps, width * (s - r), depth + 1)
                return
        for share, k in sorted((root(k, curve.precision), k) for k in changed):
            rise = at(min(1.0, share + 1e-4))[k] - at(max(0.0, share - 1e-4))[k]
            station = station_at(curve, self.point(share), self.heading(share))
            if station and (jumps or abs(rise) < 0.1 * abs(last[k] - first[k])):
                yield Zero(k, station, self)
