"""Results as strict JSON and as CSV, at full precision."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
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
    model, data = findings.model, plain(findings)
    described = {"name": model.name, "time_unit": model.time_unit}
    data["model"] = plain(described | {"parameters": model.parameters, "states": model.states})
    if findings.media_effect:
        data["media_effect"]["change"] = plain(findings.media_effect.change)
    # An empty list alone would claim that there are no orbits.
    return data | {"orbits": [], "orbits_searched": False}


def csv_pieces(columns: Mapping[str, Any]) -> Iterator[str]:
    """The names are those of a model, so none needs quotes or can be read as a formula."""
    yield ",".join(columns) + "\n"
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        block = np.column_stack(
            [column[start : start + _ROWS_AT_ONCE] for column in columns.values()]
        )
        yield "".join(",".join(map(repr, row)) + "\n" for row in block.tolist())
