"""The arguments that commands share, and where their results go."""

import re
import sys
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import epimedia as em
from epimedia.cli.progress import progress_shown
from epimedia.errors import InputError, suggest
from epimedia.formats.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epimedia.api.reported import Reported

FIGURES = (".png", ".svg", ".pdf")
COMMAND = ContextVar("command", default="epimedia")  # as it was typed

ModelName = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="A built-in model (see 'epimedia models') or a TOML file."
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Replace a parameter, initial value or definition. Repeatable; wins over --scenario.",
    ),
]
Scenario = Annotated[
    list[str] | None,
    typer.Option(
        "--scenario", metavar="NAME", help="Apply one of the model's scenarios. Repeatable."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Scatters the starts of searches.")]
Until = Annotated[
    float | None, typer.Option(metavar="T", help="The horizon, if not the model's own.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to use; all processors by default.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the work on this Dask cluster instead.")
]
Rtol = Annotated[float, typer.Option(metavar="TOL", help="The relative error allowed in a step.")]
MEASURES = "R0, endemic(X), peak(X), peak_time(X), final(X), total(FLOW) or time_below(X, LEVEL)"


def chosen_model(name: str, scenarios: list[str] | None, settings: list[str] | None) -> "em.Model":
    changes = dict(map(setting, settings or ()))
    model = em.load(name)
    for scenario in scenarios or ():
        model = model.with_scenario(scenario)
    return model.with_values(changes) if changes else model


def assignment(text: str) -> tuple[str, str, str]:
    """Split at the first = that is not in the name of a patch."""
    found = re.fullmatch(r"((?:\[[^\[\]]*\]|[^=])*+)(=?)(.*)", text, re.DOTALL)
    assert found is not None
    return found[1].strip(), found[2], found[3].strip()


def varied(texts: Iterable[str], read: Callable[[str], tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, how in map(read, texts):
        if name in found:
            raise InputError(f"--vary names '{name}' twice")
        found[name] = how
    return found


def setting(text: str) -> tuple[str, float | str]:
    name, _, value = assignment(text)
    if not name or not value:
        raise InputError(f"--set {text}: write NAME=VALUE with no spaces, as in --set gamma=0.1")
    try:
        return name, float(value)
    except ValueError:
        return name, value


def check_state(model: "em.Model", name: str, option: str) -> None:
    if name not in model.states:
        raise InputError(
            f"{option}: unknown state '{name}'\n{suggest(name, model.states, 'states')}"
        )


def out_format(out: Path | None, allowed: tuple[str, ...]) -> str:
    """The extension of --out, checked before any work is done."""
    if out is None:
        return ""
    if out.suffix.lower() not in allowed:
        raise InputError(
            f"--out {out}: the extension sets the format, and must be one of {', '.join(allowed)}"
        )
    check_writable(out)
    return out.suffix.lower()


def emphasis() -> Callable[[str], str]:
    return partial(typer.style, bold=True) if sys.stdout.isatty() else str


def write(pieces: Iterable[str], out: Path | None = None) -> None:
    if out is None:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
        return
    with replacing(out) as file:
        file.writelines(piece.encode() for piece in pieces)
    wrote(out)


def write_figure(figure: "Figure", out: Path) -> None:
    from epimedia.report.figures.style import save

    save(figure, out)
    wrote(out)


def write_report(result: "Reported", out: Path) -> None:
    with progress_shown():
        page = result._html(COMMAND.get())
    write([page], out)


def wrote(out: Path) -> None:
    print(f"Wrote {out}", file=sys.stderr)
