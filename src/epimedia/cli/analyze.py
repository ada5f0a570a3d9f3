import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options


def analyze(
    model: options.ModelName,
    set_: options.Set = None,
    scenario: options.Scenario = None,
    until: options.Until = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="For the search for equilibria, if one is needed.")
    ] = 0,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Also write the time course with and without media (.png, .svg, .pdf), or .json.",
        ),
    ] = None,
) -> None:
    """Find R0, every equilibrium, and what media changes."""
    kind = options.out_format(out, (*options.FIGURES, ".json"))
    result = em.analyze(options.chosen_model(model, scenario, set_), until=until, seed=seed)

    from epimedia.report.data import to_json
    from epimedia.report.summary import summary

    for warning in result.warnings:
        warnings.warn(warning, em.EpimediaWarning, stacklevel=1)
    emphasis = partial(typer.style, bold=True) if sys.stdout.isatty() else str
    options.write([to_json(result.to_dict()) if json else summary(result, emphasis) + "\n"])
    if kind == ".json":
        options.write([to_json(result.to_dict())], out)
    elif out:
        options.write_figure(result.plot(), out)
