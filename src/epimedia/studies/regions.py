"""The regions of a plane of parameters, named by what attracts at sample points in them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from epimedia.dynamics.diagram import Branch, named
from epimedia.dynamics.orbits.scene import Scene
from epimedia.dynamics.orbits.survey import Fate, Survey
from epimedia.dynamics.progress import working_on
from epimedia.engine.solve import Array
from epimedia.model.algebra import Undefined
from epimedia.studies.axis import Axis

PIXELS = 400
_SMALLEST = 12  # pixels in a region
_SAMPLES, _BORDER_SAMPLES, _STARTS = 16, 48, 8

Pixel = tuple[int, int]
Verdict = tuple[str, tuple[str, ...]]  # a name, and the attractors


@dataclass(frozen=True)
class Region:
    name: str
    attractors: tuple[str, ...]
    parameters: Mapping[str, float]  # a sample point in it, at which those were found
    share: float  # of the map's area
    approximate: bool  # part of its border is no computed curve, but lies between samples


@dataclass(frozen=True, eq=False)
class Map:
    axes: tuple[Axis, ...]
    regions: tuple[Region, ...]
    index: np.ndarray  # of the region at each pixel, with the first parameter along the first axis
    is_curve: np.ndarray


def map_of(
    scene_at: Callable[[Array], Scene],
    axes: Mapping[str, Axis],
    curves: Sequence[Branch],
    seed: int,
) -> Map:
    def values_at(pixel: Pixel) -> Array:
        exact = [
            axis.value((k + 0.5) / PIXELS) for axis, k in zip(axes.values(), pixel, strict=True)
        ]
        # Short decimals keep exact arithmetic quick.
        digits = [
            5 + int(np.log10(1 + abs(axis.high) / (axis.high - axis.low))) for axis in axes.values()
        ]
        return np.array([float(f"{x:.{n}e}") for x, n in zip(exact, digits, strict=True)])

    def verdict_at(pixel: Pixel) -> Verdict:
        working_on(f"naming the regions, at sample {len(painter.samples) + 1}")
        try:
            scene = scene_at(values_at(pixel))
        except Undefined:
            return "unknown", ()
        return verdict(Survey(scene, _STARTS, np.random.default_rng(seed)))

    is_curve = _drawn(list(axes.values()), curves)
    painter = _Painter(is_curve, verdict_at)
    names = painter.paint()
    regions, index = list[Region](), np.zeros(names.shape, dtype=int)
    for code in np.unique(names):
        parts, count = ndimage.label(names == code, np.ones((3, 3)))
        for part in range(1, count + 1):
            inside, depth = parts == part, depth_within(parts == part)
            own = [p for p, (name, _) in painter.samples.items() if name == painter.names[code]]
            pixel = max(own, key=lambda p: depth[p])
            index[inside] = len(regions)
            if inside[pixel]:
                where = named(list(axes), values_at(pixel))
                is_rough = bool((painter.is_mixed & inside).any())
                regions.append(
                    Region(*painter.samples[pixel], where, float(inside.mean()), is_rough)
                )
            else:
                index[inside] = -1
    return Map(tuple(axes.values()), tuple(regions), _filled(index, index < 0), is_curve)


def verdict(survey: Survey) -> Verdict:
    family, fates = survey.scene.propagator.family, {fate for fate, _ in survey.endings}
    reached = {k for fate, k in survey.endings if fate is Fate.EQUILIBRIUM}
    steady = () if survey.scene.season else survey.scene.steady
    found = [
        _labelled(family.kind(point.state != 0), "equilibrium")
        for k, point in enumerate(steady)
        if point.stable or k in reached
    ]
    for orbit in (orbit for orbit in survey.found.orbits if orbit.stable):
        follows_seasons = orbit.seasons == 1 or orbit.kind == "disease-free"
        what = f"cycle of {orbit.seasons} seasons" if (orbit.seasons or 0) > 1 else "cycle"
        name = _labelled(orbit.kind, "equilibrium" if orbit.is_constant else what)
        found.append(name if follows_seasons else ("oscillates", name[1]))
    if len(found) > 1:
        return "bistable", tuple(text for _, text in found)
    if any(steady[k].stable is False for k in reached if k is not None):
        return "outbreak, then dies out", (found[0][1],)
    if found:
        return found[0][0], (found[0][1],)
    if Fate.UNBOUNDED in fates:
        return "grows without bound", ()
    # With nothing to settle on, runs that stay within bounds must keep moving.
    is_restless = Fate.UNSETTLED in fates and all(point.stable is False for point in steady)
    is_restless &= bool(survey.found.orbits) or any(
        z.imag for point in steady for z in point.eigenvalues
    )
    return "oscillates" if is_restless else "unknown", ()


def _labelled(kind: str, what: str) -> tuple[str, str]:
    name = {"disease-free": "dies out", "endemic": "endemic"}.get(kind, "steady")
    return name, what if kind == "other" else f"{kind} {what}"


def depth_within(inside: np.ndarray) -> Array:
    """Each pixel's distance from the outside, or from the edge of the map."""
    return ndimage.distance_transform_edt(np.pad(inside, 1))[1:-1, 1:-1]


def _drawn(axes: Sequence[Axis], curves: Sequence[Branch]) -> np.ndarray:
    is_curve = np.zeros((PIXELS, PIXELS), dtype=bool)
    for curve in curves:
        points = np.array(
            [a.share(x) for a, x in zip(axes, curve.parameters.values(), strict=True)]
        )
        along = np.append(0, np.cumsum(abs(np.diff(points)).sum(axis=0)))
        dense = np.linspace(0, along[-1], int(3 * PIXELS * along[-1]) + 2)
        i, j = (
            np.clip(np.interp(dense, along, x) * PIXELS, 0, PIXELS - 1).astype(int) for x in points
        )
        is_curve[i, j] = True
    return is_curve


def _filled(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    nearest = ndimage.distance_transform_edt(
        is_missing, return_distances=False, return_indices=True
    )
    return values[tuple(nearest)]


class _Painter:
    """Within each cell that the curves enclose, a pixel takes the name of the nearest sample."""

    def __init__(self, is_curve: np.ndarray, verdict_at: Callable[[Pixel], Verdict]) -> None:
        self._cells, self._verdict_at = ndimage.label(~is_curve)[0], verdict_at
        self._clearance = (
            ndimage.distance_transform_edt(~is_curve) if is_curve.any() else 9 + is_curve
        )
        self._distance = np.full(is_curve.shape, np.inf)
        self._codes = np.full(is_curve.shape, -1)
        self.is_mixed = np.zeros_like(is_curve)
        self.samples: dict[Pixel, Verdict] = {}
        self.names: list[str] = []

    def paint(self) -> np.ndarray:
        """The index in `names` of each pixel."""
        areas = np.bincount(self._cells.ravel())
        for cell in np.flatnonzero(areas[1:] >= _SMALLEST) + 1:
            inside = self._cells == cell
            self._sample(depth_within(inside))
            # Right beside a curve, runs settle too slowly to tell.
            is_clear = inside & (self._clearance >= min(6, self._clearance[inside].max() / 2))
            for _ in range(1 + int(_SAMPLES * inside.mean())):
                self._sample(np.where(is_clear, self._distance, 0))
        for _ in range(_BORDER_SAMPLES):
            doubt = np.where(self._borders(), self._distance, 0)
            if doubt.max() < 3:
                break
            self._sample(doubt)
        self.is_mixed = self._borders()
        return _filled(self._codes, self._codes < 0)

    def _borders(self) -> np.ndarray:
        borders = np.zeros_like(self.is_mixed)
        for codes, marks in ((self._codes, borders), (self._codes.T, borders.T)):
            differ = (codes[1:] != codes[:-1]) & (codes[1:] >= 0) & (codes[:-1] >= 0)
            marks[1:] |= differ
            marks[:-1] |= differ
        return borders

    def _sample(self, merit: Array) -> None:
        i, j = map(int, np.unravel_index(merit.argmax(), merit.shape))
        if not merit[i, j]:
            return
        name, _ = self.samples[i, j] = self._verdict_at((i, j))
        self.names += [name] * (name not in self.names)
        distance = np.hypot(np.arange(PIXELS)[:, None] - i, np.arange(PIXELS) - j)
        is_nearer = (self._cells == self._cells[i, j]) & (distance < self._distance)
        self._codes[is_nearer], self._distance[is_nearer] = (
            self.names.index(name),
            distance[is_nearer],
        )
