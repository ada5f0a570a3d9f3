"""Results as strict JSON and as CSV, at full precision."""

import dataclasses
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epimedia.errors import printable

if TYPE_CHECKING:
    from epimedia.studies.bifurcations import Bifurcations
    from epimedia.studies.findings import Findings
    from epimedia.studies.sensitivity.levers import Levers
    from epimedia.tables.series import Series

_VALUES_AT_ONCE = 100_000
_INDEX_KEYS = {
    "local": ("elasticity", "derivative", "exact"),
    "oat": ("at_low", "at_high", "quartiles"),
    "prcc": (),
    "sobol": ("total", "total_lower", "total_upper"),
}


def plain(value: Any) -> Any:
    """In JSON's types. A complex number is [re, im], and what is not finite is null."""
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "if":
        cells = value.astype(object)
        cells[~np.isfinite(value)] = None
        return cells.tolist()
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def to_json(data: Any) -> str:
    return json.dumps(plain(data), indent=2, allow_nan=False) + "\n"


def findings_data(findings: "Findings") -> dict[str, Any]:
    data = with_model(findings)
    if findings.media_effect:
        data["media_effect"]["change"] = plain(findings.media_effect.change)
    return data


def bifurcations_data(found: "Bifurcations") -> dict[str, Any]:
    """Branches and points lack the keys that do not apply to their type."""
    data = with_model(found)
    for key in ("branches", "points"):
        parts = zip(getattr(found, key), data[key], strict=True)
        data[key] = [
            {k: x for k, x in entry.items() if getattr(part, k) is not None}
            for part, entry in parts
        ]
    return data


def levers_data(found: "Levers") -> dict[str, Any]:
    """An index lacks the keys that its method never fills."""
    return with_model(found, indices={name: _filled(found, x) for name, x in found.indices.items()})


def _filled(found: "Levers", index: Any) -> dict[str, Any]:
    extra = _INDEX_KEYS[found.method]
    return {key: getattr(index, key) for key in ("value", "lower", "upper", *extra)}


def index_table(found: "Levers") -> dict[str, list[Any]]:
    rows = [{"parameter": name, **_filled(found, x)} for name, x in found.indices.items()]
    for row in rows if found.method == "oat" else ():
        row.update(zip(("q1", "median", "q3"), row.pop("quartiles") or [None] * 3, strict=True))
    return {key: [row[key] for row in rows] for key in rows[0]}


def with_model(result: Any, **replaced: Any) -> dict[str, Any]:
    model = result.model
    described = {"name": model.name, "time_unit": model.time_unit}
    return (
        plain(result)
        | plain(replaced)
        | {"model": plain(described | {"parameters": model.parameters, "states": model.states})}
    )


def branch_table(found: "Bifurcations") -> dict[str, list[Any]]:
    """A row for each point. Its own columns hold a space, which no name in a model does."""
    rows = []
    for count, branch in enumerate(found.branches, 1):
        size = len(next(iter(branch.parameters.values())))
        fixed = {"branch number": count, "branch type": branch.type, "branch kind": branch.kind}
        varying = {
            **branch.parameters,
            "is stable": branch.stable,
            **(branch.state if branch.period is None else {}),
            "hopf omega": branch.omega,
            "hopf l1": branch.l1,
            "cycle period": branch.period,
            **{
                f"{x} {name}": v
                for x in ("min", "max", "mean")
                for name, v in (getattr(branch, x) or {}).items()
            },
        }
        given = {name: plain(values) for name, values in varying.items() if values is not None}
        rows += [fixed | {name: values[k] for name, values in given.items()} for k in range(size)]
    names = dict.fromkeys(
        ["branch number", "branch type", "branch kind", *(n for row in rows for n in row)]
    )
    return {name: [row.get(name) for row in rows] for name in names}


def table_pieces(columns: Mapping[str, Sequence[Any]]) -> Iterator[str]:
    """CSV of words and numbers, with an empty cell for None."""
    for row in (columns, *zip(*columns.values(), strict=True)):
        yield ",".join("" if cell is None else _cell(cell) for cell in row) + "\n"


def csv_pieces(columns: Mapping[str, Any], whole: bool = False) -> Iterator[str]:
    """With `whole`, whole numbers have no decimal point."""
    count = len(next(iter(columns.values())))
    return csv_in_blocks(lambda rows: {n: x[rows] for n, x in columns.items()}, count, whole)


def csv_in_blocks(
    columns: Callable[[slice], Mapping[str, Any]], count: int, whole: bool = False
) -> Iterator[str]:
    """NaN is an empty cell. Each name starts with a letter, so none can be read as a formula."""
    names = columns(slice(0, 0))
    yield ",".join(map(_quoted, names)) + "\n"
    size = max(1, _VALUES_AT_ONCE // len(names))
    for start in range(0, count, size):
        block = np.column_stack([*columns(slice(start, start + size)).values()])
        text = "".join(",".join(map(repr, row)) + "\n" for row in block.tolist()).replace("nan", "")
        yield _whole(text) if whole else text


def series_pieces(series: "Series") -> Iterator[str]:
    yield f"date,{_cell(series.name)}\n"
    for start in range(0, len(series), _VALUES_AT_ONCE):
        block = slice(start, start + _VALUES_AT_ONCE)
        rows = zip(series.times[block].tolist(), series.values[block].tolist(), strict=True)
        yield _whole("".join(f"{time},{value}\n" for time, value in rows).replace("nan", ""))


def _whole(text: str) -> str:
    return text.replace(".0,", ",").replace(".0\n", "\n")


def _cell(cell: Any) -> str:
    """No text is left that a spreadsheet would take for a formula."""
    if not isinstance(cell, str):
        return str(cell)
    text = printable(" ".join(cell.split()))
    return _quoted("'" * text.startswith(("=", "+", "-", "@")) + text)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(x in text for x in ',;"') else text
