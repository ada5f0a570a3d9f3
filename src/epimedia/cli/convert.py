from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.cli.choice import Choice


def convert(
    choice: Choice,
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="The file to write: .toml, .xml (SBML), .ode (XPPAUT) or .tex."
        ),
    ],
) -> None:
    """Write a model in another format."""
    em.convert(choice.model(), out)
    options.wrote(out)
