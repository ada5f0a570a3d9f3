from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options


def simulate(
    model: options.ModelName,
    until: options.Until = None,
    step: Annotated[float | None, typer.Option(metavar="H", help="The time between rows.")] = None,
    flows: Annotated[
        bool, typer.Option("--flows", help="Add each flow's total since the previous row.")
    ] = False,
    set_: options.Set = None,
    scenario: options.Scenario = None,
    rtol: Annotated[
        float, typer.Option(metavar="TOL", help="The relative error allowed in a step.")
    ] = 1e-9,
    seed: Annotated[int, typer.Option(metavar="N", help="A deterministic run ignores it.")] = 0,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Write .csv, .json, .png, .svg or .pdf instead of printing."
        ),
    ] = None,
) -> None:
    """Print the time course as CSV."""
    kind = options.out_format(out, (".csv", ".json", *options.FIGURES))
    chosen = options.chosen_model(model, scenario, set_)
    runs = em.simulate(chosen, until=until, step=step, flows=flows, rtol=rtol)

    from epimedia.report.data import csv_pieces, to_json

    columns = {"t": runs.times, **runs}
    if out and kind in options.FIGURES:
        options.write_figure(runs.plot(), out)
    elif out:
        options.write([to_json(columns)] if kind == ".json" else csv_pieces(columns), out)
    if json or not out:
        options.write([to_json(columns)] if json else csv_pieces(columns))
