"""`bifurcate` and its result."""

import math
import numbers
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from epimedia.engine.request import check_seed
from epimedia.errors import EpimediaWarning, InputError, printable, suggest
from epimedia.formats.catalogue import ModelLike, load
from epimedia.model.faults import reported
from epimedia.model.model import (
    Model,
    constant_value,
    document_of,
    setting_of,
    source_of,
    system_of,
)
from epimedia.model.schema import composed
from epimedia.report.data import bifurcations_data, branch_table
from epimedia.report.diagram_summary import diagram_summary
from epimedia.studies.bifurcations import Bifurcations

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Range = Sequence[float | str] | None

_NARROWEST, _LARGEST = 1e-7, 1e100


class Diagram(Bifurcations):
    """Branches, special points and regions. Printed, it is the command's summary."""

    def to_dict(self) -> dict[str, Any]:
        """What `epimedia bifurcate --json` prints."""
        return bifurcations_data(self)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each point along each branch."""
        import pandas as pd

        return pd.DataFrame(branch_table(self))

    def plot(self, state: str | None = None) -> "Figure":
        """One state against the parameter, by default the last infected one; or else the map."""
        from epimedia.report.figures.diagram import diagram_figure
        from epimedia.report.figures.regions import map_figure

        return diagram_figure(self, state) if len(self.vary) == 1 else map_figure(self)

    def __repr__(self) -> str:
        return diagram_summary(self)


def bifurcate(
    model: ModelLike, vary: Mapping[str, Range] | str, *, cycles: bool = True, seed: int = 0
) -> Diagram:
    """Follow every equilibrium and cycle over the range of one parameter, or map a plane of two.

    Args:
        model: A Model, the name of a built-in one, or a path.
        vary: One or two parameters, each with (low, high) or with None for its range in the model.
        cycles: If false, only equilibria are followed, and the regions of a map are not named.
        seed: Scatters the starts of the searches.

    A branch that cannot be followed to its end is returned as far as it got, with a warning.
    """
    check_seed(seed)
    model, given = load(model), {vary: None} if isinstance(vary, str) else vary
    if not isinstance(given, Mapping) or len(given) not in (1, 2):
        raise InputError('vary one or two parameters, each with a range, as in {"beta": (0, 1)}')
    ranges = dict(_checked(model, composed(str(name)), ends) for name, ends in given.items())
    with reported(source_of(model)):
        result = Diagram._of(model, ranges, bool(cycles), seed)
    for warning in result.warnings:
        warnings.warn(warning, EpimediaWarning, stacklevel=2)
    return result


def _checked(model: Model, name: str, ends: Range) -> tuple[str, tuple[float, float]]:
    if name not in model.parameters:
        hint = suggest(name, model.parameters, "parameters")
        if name in model.states or name in document_of(model).definitions:
            what = "a state" if name in model.states else "a definition"
            hint = f"It is {what}. Write it in terms of a parameter, and vary that."
        raise InputError(printable(f"unknown parameter '{name[:100]}' to vary\n{hint}"))
    low, high = _own_range(model, name) if ends is None else _ends(model, name, ends)
    if not max(abs(low), abs(high)) < _LARGEST:
        raise InputError(f"the range of '{name}' must be finite, and within {_LARGEST:g} of 0")
    if not low < high:
        raise InputError(
            f"the range of '{name}', {low:g} to {high:g}, is empty\nPut the lower end first."
        )
    if high - low < max(_NARROWEST * max(abs(low), abs(high)), 1 / _LARGEST):
        raise InputError(f"the range of '{name}' is too narrow: its ends must differ in 7 digits")
    return name, (low, high)


def _own_range(model: Model, name: str) -> tuple[float, float]:
    setting = setting_of(model)
    symbol = next(p for p in system_of(model).parameters if p.name == name)
    if symbol not in setting.ranges:
        raise InputError(f"'{name}' has no range in the model\nGive one, as in {name}=LOW:HIGH.")
    low, high = (float(setting.evaluator()(end)) for end in setting.ranges[symbol])
    return low, high


def _ends(model: Model, name: str, ends: Any) -> tuple[float, float]:
    is_pair = not isinstance(ends, str | Mapping) and hasattr(ends, "__len__") and len(ends) == 2
    if not is_pair or not all(isinstance(end, numbers.Real | str) for end in ends):
        raise InputError(f"the range of '{name}' must be two numbers, (low, high)")
    low, high = (_value(model, name, end) for end in ends)
    if math.isnan(low + high):
        raise InputError(f"the range of '{name}' must be finite")
    return low, high


def _value(model: Model, name: str, end: Any) -> float:
    try:
        return float(end)
    except OverflowError:
        return math.inf
    except ValueError:
        return constant_value(model, end, f"{name}={end}")
