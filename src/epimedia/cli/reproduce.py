from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options, output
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
        options.out_option(
            "Also write a folder with every table and figure; or .html, .json or .csv."
        ),
    ] = None,
) -> None:
    """Recompute what the published papers state, claim by claim."""
    is_file = out and not out.is_dir() and out.suffix.lower() in (*_FILES, *output.FIGURES)
    if is_file:
        output.out_format(out, _FILES)
    elif out:
        check_folder(out)
    with progress_shown():
        result = em.reproduce(model, seed=seed)

    from epimedia.papers.telling import claim_table, claims_summary

    output.deliver(
        result,
        json,
        out if is_file else None,
        summary=lambda x, emphasis: claims_summary(x._ledgers, emphasis),
        rows=output.table_of(result.claims, claim_table),
    )
    if out and not is_file:
        with progress_shown():
            result._write(out, output.COMMAND.get())
        output.wrote(out)
