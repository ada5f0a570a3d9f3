"""Paths into the future, with the uncertainty of the parameters and of the observations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epimedia.engine.solve import Array
from epimedia.errors import ComputationError, InputError
from epimedia.inference.climbing import Pulled, climb
from epimedia.inference.comparison import BASE, candidates
from epimedia.inference.drift import SPAN, Drift
from epimedia.inference.evidence import Evidence, Track
from epimedia.inference.likelihood import Likelihood
from epimedia.inference.maximum import Problem
from epimedia.inference.predictor import Conduct
from epimedia.inference.search import Effort, search
from epimedia.model.model import system_of

LEVELS = np.array([0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99])
_REFITS, _REFITS_WITH_DRIFT, _PATHS, _NOISES = 192, 48, 960, 5
_VAGUE = 12.0  # the precision of a normal with the variance of the unit interval
# With drift the likelihood has few traps, and many more coordinates.
_WITH_DRIFT = Effort(scattered=20, climbers=0.7, patience=0, finalists=3, tolerance=0.01)


@dataclass(frozen=True)
class Method:
    horizon: int  # in rows of the first target
    estimate: Sequence[str] | None = None
    window: float | None = None
    drift: Mapping[str, float] = field(default_factory=dict)
    ensemble: Sequence[str] = (BASE,)
    targets: Sequence[str] | None = None
    seed: int = 0
    values: Mapping[str, float] = field(default_factory=dict)  # that replace the model's

    def notes(self, time_unit: str) -> tuple[str, ...]:
        notes = []
        if self.values:
            values = ", ".join(f"{name} = {x:g}" for name, x in self.values.items())
            notes.append(f"forecasts take {values}")
        if self.window:
            span = (
                f"{self.window:g} {time_unit.removesuffix('s')}s"
                if time_unit
                else f"{self.window:g} units of time"
            )
            notes.append(f"each forecast rests on a fit to the last {span}")
        if self.drift:
            sizes = ", ".join(f"{name} by {size:g}" for name, size in self.drift.items())
            notes.append(f"these drift, in the logarithm over one unit of time: {sizes}")
        if len(self.ensemble) > 1:
            notes.append(f"the scenarios {', '.join(self.ensemble)} are pooled")
        return tuple(notes)


@dataclass(frozen=True, eq=False)
class Outlook:
    """Of one observation."""

    ahead: Track  # the rows to come
    quantiles: Array  # (level, row)


@dataclass(frozen=True, eq=False)
class Prediction:
    origin: float
    outlooks: Mapping[str, Outlook]
    problem: Problem = field(repr=False)  # of the first member
    point: Array = field(repr=False)
    warnings: tuple[str, ...] = ()


def predict(
    evidence: Evidence,
    method: Method,
    workers: int | None,
    origin: float | None = None,
    draws: Mapping[str, Array] | None = None,
) -> Prediction:
    """`draws` are the estimates, or the posterior, of an earlier fit."""
    targets = [x for x in method.targets or evidence.tracks if x in evidence.tracks]
    if not targets:
        raise InputError("the target has no values to forecast from")
    origin = evidence.end if origin is None else origin
    ahead = _rows_ahead(evidence, targets, origin, method.horizon)
    begin = _begin(evidence, origin, method.window)
    recent = evidence.since(begin) if begin else evidence
    if missing := [x for x in ahead if x not in recent.tracks]:
        raise InputError(
            f"'{missing[0]}' has no value in the window\nWiden --window, or choose --target."
        )
    paths, warnings, firsts = {name: list[Array]() for name in ahead}, list[str](), []
    if begin and system_of(evidence.model).events:
        warnings.append("events that fell before the window are left out")
    for model in candidates(evidence.model.with_values(method.values), method.ensemble).values():
        random = np.random.default_rng(method.seed)
        problem = Problem(
            replace(recent, model=model), method.estimate, Conduct(begin, Drift(), workers)
        )
        problem.check_estimable()
        sizes = {name: size for name, size in method.drift.items() if size and problem.uses(name)}
        problem = problem.with_drift(Drift(sizes, origin - begin))
        best, points = _parameters(
            problem, None if begin or sizes or method.values else draws, random
        )
        firsts.append((problem, best))
        for name, drawn in _paths(problem, points, ahead, random, warnings).items():
            paths[name].append(drawn)
    outlooks = {
        name: Outlook(ahead[name], np.quantile(np.vstack(x), LEVELS, axis=0, method="inverted_cdf"))
        for name, x in paths.items()
    }
    return Prediction(origin, outlooks, *firsts[0], tuple(dict.fromkeys(warnings)))


def _begin(evidence: Evidence, origin: float, window: float | None) -> float:
    """The start of the first row with a value in the window; 0 if nothing lies before that."""
    starts = np.concatenate([x.known.starts for x in evidence.tracks.values()])
    inside = starts[starts >= origin - (window or np.inf) - 1e-9]
    if not len(inside):
        raise InputError(
            f"no row lies within the window of {window:g}\nIt is in the model's unit of time."
        )
    return float(inside.min()) if len(inside) < len(starts) else 0.0


def _rows_ahead(
    evidence: Evidence, targets: Sequence[str], origin: float, horizon: int
) -> dict[str, Track]:
    """Each target goes on at its own frequency, as far as the first does."""
    found, clock, reach = dict[str, Track](), evidence.clock, np.inf
    for name in targets:
        track = evidence.tracks[name].rows(evidence.tracks[name].ends <= origin + 1e-9)
        gaps = np.diff(np.r_[track.starts[0], track.ends])
        step = float(np.median(gaps[gaps > 0])) if gaps.any() else 1.0
        counts = np.arange(
            int(((reach if found else origin) - track.ends[-1]) / step) + horizon + 3
        )
        edges = track.ends[-1] + step * counts
        if clock.has_dates and 28 <= step * clock.days <= 366 and np.ptp(gaps) * clock.days > 0.5:
            month = (clock.stamp(track.ends[-1]) + 1).astype("datetime64[M]")
            edges = clock.time(
                (month + round(step * clock.days / 30.4) * counts).astype("datetime64[D]") - 1
            )
        rows = Track(edges[:-1], edges[1:], np.full(len(edges) - 1, np.nan))
        rows = rows.rows(rows.ends > origin + 1e-9)
        found[name] = rows.rows(
            slice(max(1, int((rows.ends <= reach + 1e-9).sum())) if found else horizon)
        )
        reach = found[targets[0]].ends[-1]
    return found


def _parameters(
    problem: Problem, draws: Mapping[str, Array] | None, random: np.random.Generator
) -> tuple[Array, Array]:
    """The best point, and points that scatter as the parameters are uncertain.

    Each of those is a refit to data drawn from the best, under a vague prior with a random centre
    (randomised maximum likelihood). So what the data leave open is spread over its range.
    """
    space, steps, likelihood = problem.space, problem.conduct.drift.past, problem.likelihood
    if draws and np.size(draws[space.names[0]]) > 1:
        points = np.column_stack([x.share(np.ravel(draws[x.name])) for x in space.unknowns])
        return points[likelihood.height(points[:2000]).argmax()], random.permutation(points)[
            :_PATHS
        ]
    precisions = np.r_[np.full(len(space), _VAGUE), np.full(steps, SPAN**2)]
    start = np.r_[space.point(draws), np.full(steps, 0.5)]
    if draws:
        best = start
    elif steps:
        found = search(
            Pulled(likelihood, np.full(len(start), 0.5), precisions),
            start[None],
            len(space),
            _WITH_DRIFT,
            random,
        )
        problem.check_reached(found)
        best = found.points[0]
    else:
        best = problem.maximum(random).point
    count = _REFITS_WITH_DRIFT if steps else _REFITS
    starts = np.tile(best, (count, 1))
    data = [
        x.drawn((count, len(track.ends)), random)
        for x, track in zip(likelihood.expected(best[None]), problem.tracks.values(), strict=True)
    ]
    centres = np.hstack(
        [
            random.random((count, len(space))),
            starts[:, len(space) :] + random.normal(0, 1 / SPAN, (count, steps)),
        ]
    )
    return best, climb(
        Pulled(likelihood.of_other_data(data), centres, precisions), starts, 15, 0.1
    ).points


def _paths(
    problem: Problem,
    points: Array,
    ahead: Mapping[str, Track],
    random: np.random.Generator,
    warnings: list[str],
) -> dict[str, Array]:
    """(path, row) for each target."""
    last = max(x.ends[-1] for x in ahead.values()) - problem.conduct.begin
    drift = replace(problem.conduct.drift, horizon=last - problem.conduct.drift.end)
    points = np.resize(points, (_PATHS, points.shape[1]))
    points = np.hstack([points, random.normal(0.5, 1 / SPAN, (_PATHS, len(drift) - drift.past))])
    expected = Likelihood(
        problem.model, problem.space, ahead, replace(problem.conduct, drift=drift)
    ).expected(points)
    is_sound = np.all(
        [np.isfinite(x.centre + (0 if x.width is None else x.width)).all(axis=1) for x in expected],
        axis=0,
    )
    if is_sound.mean() < 0.5:
        raise ComputationError(
            "most runs fail before the end of the forecast\nShorten the horizon."
        )
    if not is_sound.all():
        warnings.append("some runs failed before the end of the forecast, and are left out")
    rows = np.repeat(np.flatnonzero(is_sound), _NOISES)
    return {
        name: x.of_runs(rows).drawn((len(rows), len(track.ends)), random)
        for (name, track), x in zip(ahead.items(), expected, strict=True)
    }
