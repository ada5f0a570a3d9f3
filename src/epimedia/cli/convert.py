from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options


def convert(
    model: options.ModelName,
    out: Annotated[
        Path,
        typer.Option(metavar="PATH", help="The file to write: .tex for a manuscript, or .toml."),
    ],
    set_: options.Set = None,
    scenario: options.Scenario = None,
) -> None:
    """Write a model in another format."""
    em.convert(options.chosen_model(model, scenario, set_), out)
    options.wrote(out)
