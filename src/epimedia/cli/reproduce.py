from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.cli.progress import progress_shown
from epimedia.formats.files import check_folder

_FILES = (".html", ".json", ".csv")


def reproduce(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="A built-in model. Without it, all five papers."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Scatters the sampled values.")] = 0,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Also write a folder with every table and figure; or .html, .json or .csv.",
        ),
    ] = None,
) -> None:
    """Recompute what the published papers state, claim by claim."""
    is_file = out and not out.is_dir() and out.suffix.lower() in (*_FILES, *options.FIGURES)
    kind = options.out_format(out, _FILES) if is_file else ""
    if out and not is_file:
        check_folder(out)
    with progress_shown():
        result = em.reproduce(model, seed=seed)

    from epimedia.papers.telling import claim_table, claims_summary
    from epimedia.report.data import table_pieces, to_json

    data = to_json(result.to_dict())
    options.write([data if json else claims_summary(result._ledgers, options.emphasis()) + "\n"])
    if out and kind == ".html":
        options.write_report(result, out)
    elif kind:
        options.write([data] if kind == ".json" else table_pieces(claim_table(result.claims)), out)
    elif out:
        with progress_shown():
            result._write(out, options.COMMAND.get())
        options.wrote(out)
