from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options


def convert(
    model: options.ModelName,
    out: Annotated[
        Path,
        typer.Option(
            metavar="PATH", help="The file to write: .toml, .xml (SBML), .ode (XPPAUT) or .tex."
        ),
    ],
    set_: options.Set = None,
    scenario: options.Scenario = None,
    infected: options.Infected = None,
) -> None:
    """Write a model in another format."""
    em.convert(options.chosen_model(model, scenario, set_, infected), out)
    options.wrote(out)
