"""`forecast` and `backtest`, and their results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epimedia.api.evidence import Data, names, places
from epimedia.api.fitting import Fit, opened, shown
from epimedia.api.reported import Reported
from epimedia.engine import request
from epimedia.errors import InputError, announced, printable, suggest
from epimedia.formats.catalogue import ModelLike, load
from epimedia.inference.backtesting import Record
from epimedia.inference.comparison import BASE, candidates
from epimedia.inference.evidence import Evidence
from epimedia.inference.forecasting import Method
from epimedia.inference.likelihood import SEARCH_RTOL
from epimedia.inference.outlooks import Outlooks
from epimedia.inference.saved import is_saved_fit
from epimedia.model import limits
from epimedia.model.model import document_of, replaced_in
from epimedia.report.data import with_model
from epimedia.report.forecast_summary import (
    hub_table,
    outlooks_summary,
    record_summary,
    trial_table,
)
from epimedia.studies.running import crew_of
from epimedia.tables.clock import stamp_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from epimedia.report.pages.blocks import Page

Names = Sequence[str] | str | None


class Forecast(Outlooks, Reported):
    """Quantiles of the observations to come."""

    def to_dict(self) -> dict[str, Any]:
        """What `epimedia forecast --json` prints."""
        table = hub_table(self)
        return with_model(
            self,
            quantiles=[
                dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)
            ],
        )

    def to_pandas(self) -> "pd.DataFrame":
        """In the hubverse layout."""
        import pandas as pd

        return pd.DataFrame(hub_table(self))

    def plot(self) -> "Figure":
        """A fan chart for each place and target."""
        from epimedia.report.figures.fans import fan_figure

        return fan_figure(self)

    def _page(self, in_notebook: bool) -> "Page":
        from epimedia.report.pages.forecasts import forecast_page

        return forecast_page(self, self.plot)

    def __repr__(self) -> str:
        return outlooks_summary(self)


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


def forecast(
    model: ModelLike | Fit,
    data: "Data | None" = None,
    *,
    horizon: int,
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
) -> Forecast:
    """Forecast quantiles that include the uncertainty of the parameters and of the observations.

    Args:
        model: A Model, a name or a path; or with no data, a Fit or the path of a saved one.
        data: A file or a DataFrame, or a list of them.
        horizon: The number of rows ahead, of the first target.
        target: The observations to forecast; by default all that have a column.
        by: A column that names places, each of which is forecast by itself.
        window: Fit only this much time at the end of the data; 0 for all. By default the model's.
        drift: Parameters that wander, each with the sd of its logarithm after one unit of time.
            These are added to the model's own, and 0 holds one still.
        ensemble: Scenarios whose forecasts are pooled with equal weights.
        scheduler: The address of a Dask scheduler, or a Dask client, to do the places.
        estimate, seed, workers, **reading: As for `fit`.
    """
    earlier = model if isinstance(model, Fit) else opened(model) if is_saved_fit(model) else None
    if earlier and (data is not None or by or estimate or any(reading.values())):
        raise InputError(
            "a fit holds its data and what is estimated, so give neither\nOr give the model file."
        )
    evidence = [earlier._evidence] if earlier else places(load(model), data, reading, by)  # type: ignore[arg-type]
    own = document_of(evidence[0].model).forecast
    listed = [x for x in earlier.estimates if x not in own.set] if earlier else estimate
    method = _method(evidence, horizon, target, listed, window, drift, ensemble, seed, workers)
    if earlier:  # What a fit held fixed stays so.
        method = replace(
            method, values={n: x for n, x in own.set.items() if n in earlier.estimates}
        )
    draws: Any = (
        earlier
        and not ensemble
        and (earlier._draws or {name: x.value for name, x in earlier.estimates.items()})
    )
    with crew_of(workers, scheduler) as crew:
        result = Forecast._of(evidence, method, draws or None, crew)
    options = {
        "target": target,
        "by": by,
        "estimate": estimate,
        "window": window,
        "drift": drift,
        "ensemble": ensemble,
    }
    given = [] if earlier else [shown(data)]
    return announced(
        result._made_by(
            "forecast",
            [evidence[0].model],
            *given,
            horizon=horizon,
            **options,
            seed=seed,
            **reading,
        )
    )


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
    method = _method(evidence, horizon, target, estimate, window, drift, ensemble, seed, workers)
    step = method.horizon if every is None else request.whole("every", every, 1)
    firsts = [
        None
        if first is None
        else float(x.clock.time(stamp_of(first, "--first", x.clock.has_dates)))
        for x in evidence
    ]
    with crew_of(workers, scheduler) as crew:
        result = Backtest._of(evidence, method, firsts, step, crew)
    options = {
        "every": every,
        "first": first,
        "target": target,
        "by": by,
        "estimate": estimate,
        "window": window,
        "drift": drift,
        "ensemble": ensemble,
    }
    return announced(
        result._made_by(
            "backtest", [model], shown(data), horizon=horizon, **options, seed=seed, **reading
        )
    )


def _method(
    evidence: Sequence[Evidence],
    horizon: int,
    target: Names,
    estimate: Names,
    window: float | None,
    drift: Mapping[str, float] | None,
    ensemble: Names,
    seed: int,
    workers: int | None,
) -> Method:
    model, observed = (
        evidence[0].model,
        list(dict.fromkeys(name for x in evidence for name in x.tracks)),
    )
    request.check_seed(seed)
    request.check_options(SEARCH_RTOL, workers)
    if (rows := request.whole("horizon", horizon, 1)) > limits.HORIZON:
        raise InputError(f"a horizon of {rows:,} rows is past the limit of {limits.HORIZON:,}")
    targets, members = names(target, "target") or observed, names(ensemble, "ensemble") or [BASE]
    for name in (name for name in targets if name not in observed):
        raise InputError(
            printable(
                "unknown target "
                f"'{name[:100]}'\n{suggest(name, observed, 'observations with data')}"
            )
        )
    candidates(model, members)
    own = document_of(model).forecast
    if drift is not None and not isinstance(drift, Mapping):
        raise InputError('drift gives a size for each parameter, as in {"beta": 0.02}')
    sizes = own.drift | {
        name: size and request.positive(f"the drift of '{name}'", size)
        for name, size in (drift or {}).items()
    }
    for name in (name for name in sizes if name not in document_of(model).parameters):
        hint = suggest(str(name), document_of(model).parameters, "parameters")
        raise InputError(printable(f"unknown parameter '{name}' to drift\n{hint}"))
    span = own.window if window is None else window and request.positive("window", window)
    listed = names(estimate, "estimate")
    chosen = {*(listed or ()), *replaced_in(model)}
    return Method(
        rows,
        listed,
        span or None,
        {n: x for n, x in sizes.items() if x},
        members,
        targets,
        seed,
        {name: x for name, x in own.set.items() if name not in chosen},
    )
