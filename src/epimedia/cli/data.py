from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.cli.reading import Reading, as_typed, check_not_overwritten


def data(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A CSV, TSV or Excel file.")],
    column: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="The column of values. Where dates run across, a row's label or any name.",
        ),
    ],
    reading: Reading,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Write .csv, .json, .png, .svg or .pdf instead of printing."
        ),
    ] = None,
) -> None:
    """Print one series from a data file as CSV, as a fit would see it."""
    kind = options.out_format(out, (".csv", ".json", *options.FIGURES))
    check_not_overwritten(file, out)
    series = em.data(file, as_typed(column), **reading.keywords())

    from epimedia.report.data import series_pieces, to_json

    options.note(series.notes)
    if out and kind in options.FIGURES:
        options.write_figure(series.plot(), out)
    elif out:
        options.write(
            [to_json(series.to_dict())] if kind == ".json" else series_pieces(series), out
        )
    if json or not out:
        options.write([to_json(series.to_dict())] if json else series_pieces(series))
