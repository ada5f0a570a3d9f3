import warnings
from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.cli.choice import Choice
from epimedia.cli.progress import progress_shown
from epimedia.errors import InputError


def analyze(
    choice: Choice,
    until: options.Until = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Also write a report (.html), the time course (.png, .svg, .pdf) or .json.",
        ),
    ] = None,
    plane: Annotated[
        str | None,
        typer.Option(metavar="X,Y", help="Make the figure the phase plane of these two states."),
    ] = None,
) -> None:
    """Find R0, every equilibrium, periodic orbits, and what media changes."""
    kind = options.out_format(out, (".html", *options.FIGURES, ".json"))
    chosen = choice.model()
    shown = [] if plane is None else [name.strip() for name in plane.split(",")]
    if shown and (len(set(shown)) != 2 or len(shown) != 2 or kind not in options.FIGURES):
        raise InputError(
            f"--plane {plane}: name two states and a figure, as in --plane S,I --out a.png"
        )
    for name in shown:
        options.check_state(chosen, name, f"--plane {plane}")
    with progress_shown():
        result = em.analyze(chosen, until=until, seed=seed)

    from epimedia.report.data import to_json
    from epimedia.report.summary import summary

    for warning in result.warnings:
        warnings.warn(warning, em.EpimediaWarning, stacklevel=1)
    options.write(
        [to_json(result.to_dict()) if json else summary(result, options.emphasis()) + "\n"]
    )
    if kind == ".json":
        options.write([to_json(result.to_dict())], out)
    elif kind == ".html" and out:
        options.write_report(result, out)
    elif out:
        options.write_figure(result.plot_phase_plane(*shown) if shown else result.plot(), out)
