"""Results as strict JSON and as CSV, at full precision."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from epimedia.studies.bifurcations import Bifurcations
    from epimedia.studies.findings import Findings

_ROWS_AT_ONCE = 10_000


def plain(value: Any) -> Any:
    """In JSON's types. A complex number is [re, im], and what is not finite is null."""
    if dataclasses.is_dataclass(value):
        names = (field.name for field in dataclasses.fields(value))
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    if isinstance(value, Mapping):
        return {name: plain(entry) for name, entry in value.items()}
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
    data = _with_model(findings)
    if findings.media_effect:
        data["media_effect"]["change"] = plain(findings.media_effect.change)
    return data


def bifurcations_data(found: "Bifurcations") -> dict[str, Any]:
    """Branches and points lack the keys that do not apply to their type."""
    data = _with_model(found)
    for key in ("branches", "points"):
        parts = zip(getattr(found, key), data[key], strict=True)
        data[key] = [
            {k: x for k, x in entry.items() if getattr(part, k) is not None}
            for part, entry in parts
        ]
    return data


def _with_model(result: "Findings | Bifurcations") -> dict[str, Any]:
    model = result.model
    described = {"name": model.name, "time_unit": model.time_unit}
    return plain(result) | {
        "model": plain(described | {"parameters": model.parameters, "states": model.states})
    }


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


def table_pieces(columns: Mapping[str, list[Any]]) -> Iterator[str]:
    """CSV of words and numbers, with an empty cell for None."""
    for row in (columns, *zip(*columns.values(), strict=True)):
        yield ",".join("" if cell is None else str(cell) for cell in row) + "\n"


def csv_pieces(columns: Mapping[str, Any]) -> Iterator[str]:
    """The names are those of a model, so none needs quotes or can be read as a formula."""
    yield ",".join(columns) + "\n"
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        block = np.column_stack(
            [column[start : start + _ROWS_AT_ONCE] for column in columns.values()]
        )
        yield "".join(",".join(map(repr, row)) + "\n" for row in block.tolist())
