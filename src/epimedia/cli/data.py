"""`epimedia data`, and the options of every command that reads a data file."""

import sys
from collections.abc import Iterator
from json import dumps
from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.errors import InputError, printable

_ROWS_AT_ONCE = 100_000

DataFile = Annotated[str, typer.Argument(metavar="FILE", help="A CSV, TSV or Excel file.")]
Where = Annotated[
    list[str] | None,
    typer.Option(
        "--where",
        metavar="COLUMN=VALUE",
        help="Keep the rows with this value; with none, those where it is blank. Repeatable.",
    ),
]
Cumulative = Annotated[
    bool, typer.Option("--cumulative", help="The values are running totals: difference them.")
]
Weeks = Annotated[
    str | None,
    typer.Option(
        "--weeks", metavar="iso|mmwr", help="The calendar of week numbers. Sums days to weeks."
    ),
]
Sum = Annotated[bool, typer.Option("--sum", help="Add up the rows that share a date.")]
Time = Annotated[
    str | None, typer.Option("--time", metavar="COLUMN", help="The column of dates or times.")
]
Dates = Annotated[
    str | None,
    typer.Option(
        "--dates", metavar="ORDER", help="For 01/02/03: day-first, month-first or year-first."
    ),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="point|comma", help="The decimal mark.")
]
Encoding = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The encoding, such as cp1250.")
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")
]


def data(
    file: DataFile,
    column: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The column of values. Where dates run across, a row's label or any name.",
        ),
    ],
    where: Where = None,
    cumulative: Cumulative = False,
    weeks: Weeks = None,
    sum_: Sum = False,
    time: Time = None,
    dates: Dates = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write .csv or .json instead of printing.")
    ] = None,
) -> None:
    """Print one series from a data file as CSV, as a fit would see it."""
    kind = options.out_format(out, (".csv", ".json"))
    check_not_overwritten(file, out)
    series = em.data(
        file,
        as_typed(column),
        where=conditions(where),
        cumulative=cumulative,
        weeks=weeks,
        sum=sum_,
        time=time,
        dates=dates,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    for note in series.notes:
        print(f"note: {note}", file=sys.stderr)
    if out:
        options.write(_json(series) if kind == ".json" else _csv(series), out)
    if json or not out:
        options.write(_json(series) if json else _csv(series))


def check_not_overwritten(file: str, out: Path | None) -> None:
    if out and out.exists() and Path(file).exists() and out.samefile(file):
        raise InputError(f"--out {out} would overwrite {file}\nChoose another name.")


def conditions(where: list[str] | None) -> dict[str, str]:
    """The values of --where, as `Reading` takes them."""
    found: dict[str, str] = {}
    for text in where or ():
        column, equals, value = (part.strip() for part in as_typed(text).partition("="))
        if not column or not equals:
            raise InputError(f"--where {text}: write COLUMN=VALUE, as in --where state=NY")
        if found.setdefault(column, value) != value:
            raise InputError(f"--where names '{column}' twice, and no row has both values")
    return found


def as_typed(argument: str) -> str:
    """Under an ASCII locale, Python leaves the bytes of an accent undecoded."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _json(series: "em.Series") -> Iterator[str]:
    yield dumps(series.to_dict(), indent=2, allow_nan=False) + "\n"


def _csv(series: "em.Series") -> Iterator[str]:
    yield f"date,{_as_text(series.name)}\n"
    for start in range(0, len(series), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        rows = zip(series.times[block].tolist(), series.values[block].tolist(), strict=True)
        text = "".join(f"{time},{value}\n" for time, value in rows)
        yield text.replace("nan", "").replace(".0,", ",").replace(".0\n", "\n")


def _as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    name = printable(" ".join(name.split()))
    if name.startswith(("=", "+", "-", "@")):
        name = "'" + name
    return '"' + name.replace('"', '""') + '"' if any(c in name for c in ',;"') else name
