"""The arguments of the commands that fit: which files, how they are read, and what is estimated."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from epimedia.cli import options
from epimedia.cli.data import (
    Cumulative,
    Dates,
    Decimal,
    Encoding,
    Sheet,
    Sum,
    Time,
    Weeks,
    Where,
    as_typed,
    check_not_overwritten,
    conditions,
)
from epimedia.errors import InputError


@dataclass(frozen=True)
class Files:
    files: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="FILE...",
            help="CSV, TSV or Excel files of counts and news.",
            show_default=False,
        ),
    ] = None
    estimate: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="What to estimate; by default, what the model marks."),
    ] = None
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="OBSERVATION=NAME",
            help="The column of an observation, or a formula of columns. Repeatable.",
        ),
    ] = None
    start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Time 0; by default one interval before the first row."),
    ] = None
    end: Annotated[str | None, typer.Option(metavar="DATE", help="The last date to use.")] = None
    where: Where = None
    cumulative: Cumulative = False
    weeks: Weeks = None
    sum_: Sum = False
    time: Time = None
    dates: Dates = None
    decimal: Decimal = None
    encoding: Encoding = None
    sheet: Sheet = None

    def keywords(self, out: Path | None) -> dict[str, Any]:
        """For the function of the command."""
        for file in self.files or ():
            check_not_overwritten(file, out)
        given = vars(self) | {
            "data": self.files,
            "sum": self.sum_,
            "columns": self._columns(),
            "where": conditions(self.where),
        }
        kept = {key: x for key, x in given.items() if x and key not in ("files", "sum_", "column")}
        return {"data": None} | kept

    def _columns(self) -> Any:
        pairs = [options.assignment(as_typed(text)) for text in self.column or ()]
        if len(pairs) == 1 and not pairs[0][1]:
            return pairs[0][0]
        for name, _, column in pairs:
            if not name or not column:
                raise InputError(
                    f"--column {name}: write OBSERVATION=NAME, as in --column cases=confirmed"
                )
        if len(columns := {name: column for name, _, column in pairs}) < len(pairs):
            raise InputError("--column names an observation twice")
        return columns


def model_or_fit(name: str, scenarios: list[str] | None, settings: list[str] | None) -> Any:
    if not name.lower().endswith(".json"):
        return options.chosen_model(name, scenarios, settings)
    if scenarios or settings:
        raise InputError(
            "a saved fit takes no --set or --scenario\nTo fit again, give the model file."
        )
    return name
