"""Figures of time courses."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from epimedia.engine.solve import Array
from epimedia.errors import printable
from epimedia.model.model import Model
from epimedia.report.figures.style import BLUE, DASHED, STYLE, VERMILION, described, tick, titled
from epimedia.report.text import sum_of

if TYPE_CHECKING:
    from epimedia.studies.course import Course

_WITH: Any = {"color": BLUE, "linewidth": 1.7, "zorder": 3}
_WITHOUT: Any = {"color": VERMILION, "linewidth": 1.4, "linestyle": DASHED}
_MOST_PANELS = 12
_LOG_RATIO = 30  # of two peaks, past which the lower would be flat on a linear axis


def media_figure(
    model: Model, infected: tuple[str, ...], courses: "Sequence[Course]", until: float
) -> Figure:
    """All the infected above, and each state below. A second course is that without media."""
    styles = [_WITH | {"label": "with media"}, _WITHOUT | {"label": "without media"}]
    with mpl.rc_context(STYLE):
        figure, lead, panels = _layout(model, list(model.states), lead=bool(infected))
        drawn: list[tuple[Axes, tuple[str, ...]]] = [(a, (name,)) for name, a in panels.items()]
        if lead:
            lead.set_ylabel(f"infected ({sum_of(infected)})", parse_math=False)
            drawn.insert(0, (lead, infected))
        for axes, names in drawn:
            totals = [course.total(names) for course in courses]
            for course, total, style in zip(courses, totals, styles, strict=False):
                axes.plot(course.times, total, **style)
            axes.set_xlim(0, until)
            _scale(axes, totals)
        if len(courses) > 1:
            (lead or drawn[0][0]).legend(
                loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0
            )
    return figure


def runs_figure(model: Model, times: Array, series: Mapping[str, Array]) -> Figure:
    with mpl.rc_context(STYLE):
        figure, _, panels = _layout(model, list(series), lead=False)
        for name, axes in panels.items():
            runs = np.atleast_2d(series[name])
            runs = runs[np.isfinite(runs).all(axis=1)]
            if len(runs) > 10:
                low, median, high = np.quantile(runs, [0.05, 0.5, 0.95], axis=0)
                axes.fill_between(
                    times, low, high, color=BLUE, alpha=0.2, linewidth=0, label="90% of runs"
                )
                axes.plot(times, median, **_WITH, label="median")
            elif len(runs):
                axes.plot(times, runs.T, **_WITH)
            axes.margins(x=0)
            _scale(axes, [runs.ravel()])
        if (legend := next(iter(panels.values())).get_legend_handles_labels())[0]:
            figure.legend(*legend, loc="outside lower center", ncols=2)
    return figure


def _layout(
    model: Model, names: list[str], lead: bool
) -> tuple[Figure, Axes | None, dict[str, Axes]]:
    shown = names[:_MOST_PANELS]
    columns = len(shown) if len(shown) < 4 else 2 if len(shown) == 4 else 3
    heights = [2.7] * lead + [1.9 if lead or len(shown) > 2 else 3] * math.ceil(
        len(shown) / columns
    )
    remark = f" (the first {len(shown)} of {len(names)} series)" * (len(names) > len(shown))
    figure = titled(model, (8, sum(heights) + 0.5), remark)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)

    panels = {
        name: figure.add_subplot(grid[lead + k // columns, k % columns])
        for k, name in enumerate(shown)
    }
    for name, axes in panels.items():
        is_state = name in model.states
        title = (
            described(model, name, 100 // columns) if is_state else f"{name[:30]}: total per step"
        )
        axes.set_title(title, parse_math=False)
    top = figure.add_subplot(grid[0, :]) if lead else None
    unit = printable(model.time_unit)[:20]
    for axes in figure.axes:
        axes.set_xlabel(f"time ({unit})" if unit else "time", parse_math=False)
        axes.xaxis.set_major_locator(
            MaxNLocator(8 if axes is top or columns == 1 else 3, steps=[1, 2, 2.5, 5, 10])
        )
        axes.xaxis.set_major_formatter(FuncFormatter(tick))
    return figure, top, panels


def _scale(axes: Axes, curves: Sequence[Array]) -> None:
    curves = [curve for curve in curves if curve.size]
    if not curves:
        return
    peaks, lowest = [curve.max() for curve in curves], min(curve.min() for curve in curves)
    if lowest >= 0 and max(peaks) > _LOG_RATIO * min(peaks) > 0:
        top = min(max(peaks), 1e4 * min(peaks))
        axes.set_ylim(max(lowest, 1e-4 * min(peaks)), 1.5 * top)
        axes.set_yscale("log")
        return
    axes.yaxis.set_major_formatter(FuncFormatter(tick))
    # A series that barely moves is shown flat, not as its rounding errors.
    if (
        lowest >= 0
        and max(peaks) > 0
        and not 1e-6 * max(peaks) < max(peaks) - lowest < 0.6 * max(peaks)
    ):
        axes.set_ylim(-0.02 * max(peaks), 1.05 * max(peaks))
