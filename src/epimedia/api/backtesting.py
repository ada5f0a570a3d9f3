"""`backtest` and its result."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from epimedia.api.evidence import Data, Names, places, shown
from epimedia.api.method import Asked
from epimedia.api.reported import Reported
from epimedia.engine import request
from epimedia.errors import announced
from epimedia.formats.catalogue import ModelLike, load
from epimedia.inference.backtesting import Record
from epimedia.report.data import with_model
from epimedia.report.forecast_summary import (
    record_summary,
    trial_table,
)
from epimedia.studies.running import crew_of
from epimedia.tables.clock import Clock, stamp_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from epimedia.report.pages.blocks import Page


class Backtest(Record, Reported):
    """Scores of past forecasts against the flat baseline. Printed, it is the command's summary."""

    def to_dict(self) -> dict[str, Any]:
        """What `epimedia backtest --json` prints."""
        return with_model(self)

    def to_pandas(self) -> "pd.DataFrame":
        """Every forecast in the hubverse layout, with `observed` and `baseline`."""
        import pandas as pd

        return pd.DataFrame(trial_table(self))

    def plot(self) -> "Figure":
        """The forecasts of the first target against what happened."""
        from epimedia.report.figures.fans import record_figure

        return record_figure(self)

    def _page(self, in_notebook: bool) -> "Page":
        from epimedia.report.pages.forecasts import backtest_page

        return backtest_page(self, self.plot)

    def __repr__(self) -> str:
        return record_summary(self)


def backtest(
    model: ModelLike,
    data: Data,
    *,
    horizon: int,
    every: int | None = None,
    first: Any = None,
    target: Names = None,
    by: str | None = None,
    estimate: Names = None,
    window: float | None = None,
    drift: Mapping[str, float] | None = None,
    ensemble: Names = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Any = None,
    **reading: Any,
) -> Backtest:
    """Forecast from many origins, each with only the rows up to it, and score the forecasts.

    Args:
        every: The rows from one origin to the next; by default the horizon.
        first: The date or time of the first origin; by default that of the eighth value.

    The other arguments are those of `forecast`.
    """
    model = load(model)
    evidence = places(model, data, reading, by)
    asked = Asked(horizon, target, estimate, window, drift, ensemble, seed)
    method = asked.method(evidence, workers)
    step = method.horizon if every is None else request.whole("every", every, 1)
    firsts = [None if first is None else _time_of(first, x.clock) for x in evidence]
    with crew_of(workers, scheduler) as crew:
        result = Backtest._of(evidence, method, firsts, step, crew)
    options = {**vars(asked), "every": every, "first": first, "by": by, **reading}
    return announced(result._made_by("backtest", [model], shown(data), **options))


def _time_of(first: Any, clock: Clock) -> float:
    return float(clock.time(stamp_of(first, "--first", clock.has_dates)))
