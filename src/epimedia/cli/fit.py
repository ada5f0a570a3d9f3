from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import epimedia as em
from epimedia.cli import options, output
from epimedia.cli.choice import Choice
from epimedia.cli.evidence import Files
from epimedia.cli.progress import progress_shown
from epimedia.cli.reading import Reading
from epimedia.errors import InputError, needing
from epimedia.formats.files import drafting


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
        options.out_option(
            "Also write the saved fit (.json), a report (.html), a figure, the estimates "
            "(.csv), the fitted model (.toml), or the posterior for ArviZ (.nc)."
        ),
    ] = None,
) -> None:
    """Estimate parameters from data, with intervals. MODEL alone may be a saved fit."""
    kind = output.out_format(out, (".json", ".html", *output.FIGURES, ".csv", ".toml", ".nc"))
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

    from epimedia.report.fit_summary import estimate_table, fit_summary

    writers: dict[str, Callable[[Path], None]] = {
        ".json": result.save,
        ".toml": partial(em.convert, result.model),
        ".nc": partial(_write_posterior, result),
    }
    rows = output.table_of(result, estimate_table)
    output.deliver(result, json, out, summary=fit_summary, rows=rows, writers=writers)


def _write_posterior(result: "em.Fit", out: Path) -> None:
    with drafting(out) as draft:
        result.to_arviz().to_netcdf(str(draft))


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
    output.out_format(out, output.USUAL)
    chosen = replace(choice, scenario=None).model()
    keywords = files.keywords(out) | reading.keywords()
    with progress_shown():
        result = em.compare(
            chosen, scenarios=choice.scenario or None, seed=seed, workers=workers, **keywords
        )

    from epimedia.report.fit_summary import rank_table, ranking_summary

    output.deliver(
        result, json, out, summary=ranking_summary, rows=output.table_of(result, rank_table)
    )
