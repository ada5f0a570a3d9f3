"""Fan charts."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epimedia.inference.backtesting import Record
from epimedia.inference.evidence import Evidence, Track
from epimedia.inference.forecasting import Outlook
from epimedia.inference.outlooks import Outlooks
from epimedia.model.model import Model
from epimedia.report.figures import style
from epimedia.report.figures.timeline import draw_data, key, lay_out_time, measured, shade
from epimedia.report.forecast_summary import BANDS, MEDIAN

_MOST_PANELS = 12


def fan_figure(found: Outlooks) -> Figure:
    panels = [(x, name) for x in found._locals for name in x.outlooks]
    with mpl.rc_context(style.STYLE):
        figure, grid = _grid(found.model, len(panels))
        for axes, (x, name) in zip(grid, panels, strict=False):
            evidence, outlook, curve = x.evidence, x.outlooks[name], x.curves[name]
            earliest = x.origin - max(8 * (outlook.ahead.ends[-1] - x.origin), 0.25 * x.origin)
            track, is_shown = evidence.tracks[name], curve.track.ends >= earliest
            _draw(axes, evidence, name, track.rows(track.ends >= earliest), [outlook])
            axes.plot(
                evidence.clock.stamp(curve.track.ends[is_shown]),
                curve.fitted[is_shown],
                color=style.GREY,
                linewidth=1,
                label="fitted",
            )
        key(figure, 5)
    return figure


def record_figure(record: Record) -> Figure:
    places = [(k, x) for k, x in enumerate(record._places) if x.place in record.by_location]
    with mpl.rc_context(style.STYLE):
        figure, grid = _grid(record.model, len(places))
        for axes, (k, evidence) in zip(grid, places, strict=False):
            outlooks = [
                x.outlook for x in record._trials if (x.place, x.target) == (k, record.target)
            ]
            _draw(axes, evidence, record.target, evidence.tracks[record.target], outlooks)
        key(figure)
    return figure


def _grid(model: Model, count: int) -> tuple[Figure, list[Axes]]:
    shown = min(count, _MOST_PANELS)
    columns = 1 if shown < 4 else 2
    rows = math.ceil(shown / columns)
    height = rows * (3.2 if shown == 1 else 2.2) + 0.9
    figure = style.titled(
        model, (8.5, height), f" (the first {shown} of {count})" * (count > shown)
    )
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(shown)]


def _draw(
    axes: Axes, evidence: Evidence, name: str, track: Track, outlooks: Sequence[Outlook]
) -> None:
    draw_data(axes, evidence, track)
    for outlook in outlooks:
        ends, quantiles = outlook.ahead.ends, outlook.quantiles
        if len(ends) == 1:
            ends = ends + 0.3 * (ends - outlook.ahead.starts) * [-1, 1]
            quantiles = quantiles[:, [0, 0]]
        axes.plot(
            evidence.clock.stamp(ends),
            quantiles[MEDIAN],
            color=style.BLUE,
            linewidth=1.5,
            label="median",
            zorder=5,
        )
        for (label, rows), alpha in zip(BANDS.items(), (0.15, 0.3), strict=True):
            shade(axes, evidence, ends, quantiles[list(rows)], alpha, f"{label} interval")
    lay_out_time(axes, evidence, measured(evidence, name))
    axes.set_title(style.clipped(evidence.place, 40), parse_math=False)
    # A wild upper tail must not flatten the data.
    usual: Any = np.nanmax(
        [*track.values, *(np.median(x.quantiles[MEDIAN]) for x in outlooks[-1:])]
    )
    low, high = axes.get_ylim()
    if usual > 0 and high > (most := (3 if len(outlooks) == 1 else 1.6) * usual):
        axes.set_ylim(max(low, min(0, np.nanmin(track.values, initial=0)) - 0.03 * most), most)
