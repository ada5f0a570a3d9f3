"""`simulate` and its result."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from epimedia.engine import request
from epimedia.engine.simulation import Failure, run, series_names
from epimedia.engine.solve import Array
from epimedia.errors import ComputationError, EpimediaWarning, InputError, suggest
from epimedia.formats.catalogue import ModelLike, load
from epimedia.model.model import Model, system_of

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class _UnknownSeries(InputError, KeyError):
    def __str__(self) -> str:
        return self.args[0]


@dataclass(frozen=True, eq=False, repr=False)
class Runs(Mapping[str, Array]):
    """Time courses by name: `runs["I"]` is (run, time) for a batch, and (time,) for one run."""

    model: Model
    times: Array
    failures: tuple[Failure, ...]
    warnings: tuple[str, ...]
    _series: Mapping[str, Array] = field(repr=False)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str) or name not in self._series:
            is_flow = any(flow.name == name for flow in system_of(self.model).flows)
            hint = "Pass flows=True to simulate." if is_flow else suggest(str(name), self, "series")
            raise _UnknownSeries(f"these runs have no series '{name}'\n{hint}")
        return self._series[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._series)

    def __len__(self) -> int:
        return len(self._series)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time, with columns `t` and the series. A batch has `run` first."""
        import pandas as pd

        count = self._count()
        table = pd.DataFrame({name: series.ravel() for name, series in self.items()})
        table.insert(0, "t", np.tile(self.times, count or 1))
        if count:
            table.insert(
                0, "run #" if "run" in self else "run", np.repeat(range(count), len(self.times))
            )
        return table

    def plot(self, *names: str) -> "Figure":
        """A panel for each series, or for those named. A batch shows its median and spread."""
        from epimedia.report.figures.courses import runs_figure

        return runs_figure(self.model, self.times, {name: self[name] for name in names or self})

    def _count(self) -> int | None:
        shape = next(iter(self.values())).shape
        return shape[0] if len(shape) == 2 else None

    def __repr__(self) -> str:
        count = self._count() or 1
        failed = f" ({len(self.failures)} failed)" if self.failures else ""
        return (
            f"<{count} run{'s' * (count > 1)}{failed} of {self.model.name!r}: {', '.join(self)} "
            f"at {len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}>"
        )


def simulate(
    model: ModelLike,
    times: ArrayLike | None = None,
    parameters: Mapping[str, ArrayLike] | None = None,
    *,
    until: float | None = None,
    step: float | None = None,
    flows: bool = False,
    rtol: float = request.DEFAULT_RTOL,
    workers: int | None = None,
) -> Runs:
    """Solve a model from time 0, once or for a batch of values.

    Args:
        model: A Model, the name of a built-in one, or a path.
        times: When to report the states. Without it, from 0 to `until` by `step`.
        parameters: One value per run for any parameters and initial values.
        until: The horizon, if not the model's own.
        step: The time between outputs.
        flows: Also report each flow's total since the previous output.
        rtol: The relative error allowed in each step, for every state however small.
        workers: Threads to use; all processors by default. Results do not depend on it.

    A single run that fails raises ComputationError. In a batch it is listed in `failures`, its
    outputs are NaN from the failure on, and the other runs are untouched.
    """
    model = load(model)
    request.check_options(rtol, workers)
    if times is not None and (until is not None or step is not None):
        raise InputError("give either times, or until and step")
    if times is None:
        if (until := model.until if until is None else until) is None:
            raise InputError("the model has no horizon\nGive --until, or put 'until' in the model.")
        times = request.time_grid(until, step)
    times = request.checked_times(times)
    varied = {} if parameters is None else request.checked_batch(model, parameters)
    count = max(map(len, varied.values()), default=1)
    totalled = system_of(model).all_flows if flows else ()
    request.check_size(count, len(times), len(series_names(model, totalled)))

    result = run(model, times, rtol, varied, flows=totalled, workers=workers)
    notes = result.warnings
    if result.failures:
        first = result.failures[0]
        if not varied:
            raise ComputationError(first.message)
        notes += (
            f"{len(result.failures)} of {count} runs failed; run {first.run}: {first.message}",
        )
    for note in notes:
        warnings.warn(note, EpimediaWarning, stacklevel=2)
    series = result.solution.series if varied else result.solution.series[:, 0]
    return Runs(model, times, result.failures, notes, dict(zip(result.names, series, strict=True)))
