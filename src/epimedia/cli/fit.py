from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options
from epimedia.cli.choice import Choice
from epimedia.cli.evidence import Files
from epimedia.cli.progress import progress_shown
from epimedia.cli.reading import Reading
from epimedia.errors import InputError, needing


def fit(
    choice: Choice,
    files: Files,
    reading: Reading,
    posterior: Annotated[
        bool, typer.Option("--posterior", help="Also sample the posterior by MCMC.")
    ] = False,
    ess: Annotated[
        int, typer.Option(metavar="N", help="The effective sample size to sample to.")
    ] = 1000,
    workers: options.Workers = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help=(
                "Also write the saved fit (.json), a report (.html), a figure, the estimates "
                "(.csv), the fitted model (.toml), or the posterior for ArviZ (.nc)."
            ),
        ),
    ] = None,
) -> None:
    """Estimate parameters from data, with intervals. MODEL alone may be a saved fit."""
    kind = options.out_format(out, (".json", ".html", *options.FIGURES, ".csv", ".toml", ".nc"))
    if kind == ".nc":
        if not posterior and files.files:
            raise InputError(f"--out {out} holds a posterior\nAdd --posterior.")
        with needing("arviz", "ArviZ"):
            import arviz  # noqa: F401
    chosen, keywords = choice.model_or_fit(), files.keywords(out) | reading.keywords()
    with progress_shown():
        result = em.fit(
            chosen, posterior=posterior, ess=ess, seed=seed, workers=workers, **keywords
        )

    from epimedia.formats.files import drafting
    from epimedia.report.fit_summary import estimate_table, fit_summary

    options.tell(result, json, fit_summary)
    if out and kind == ".json":
        result.save(out)
        options.wrote(out)
    elif out and kind == ".nc":
        with drafting(out) as draft:
            result.to_arviz().to_netcdf(str(draft))
        options.wrote(out)
    elif kind == ".toml":
        options.write([em.show(result.model)], out)
    else:
        options.write_result(result, out, estimate_table)


def compare(
    choice: Choice,
    files: Files,
    reading: Reading,
    workers: options.Workers = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    out: options.AlsoOut = None,
) -> None:
    """Fit each scenario of a model, and rank them. --scenario picks some."""
    options.out_format(out, options.USUAL)
    chosen, keywords = (
        replace(choice, scenario=None).model(),
        files.keywords(out) | reading.keywords(),
    )
    with progress_shown():
        result = em.compare(
            chosen, scenarios=choice.scenario or None, seed=seed, workers=workers, **keywords
        )

    from epimedia.report.fit_summary import rank_table, ranking_summary

    options.tell(result, json, ranking_summary)
    options.write_result(result, out, rank_table)
