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
from epimedia.errors import InputError, printable, suggest
from epimedia.formats.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from epimedia.api.reported import Reported

FIGURES = (".png", ".svg", ".pdf")
USUAL = (".html", *FIGURES, ".json", ".csv")
COMMAND = ContextVar("command", default="epimedia")  # as it was typed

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
AlsoOut = Annotated[
    Path | None,
    typer.Option(
        metavar="PATH",
        help="Also write a report (.html), the figure (.png, .svg, .pdf), .json or .csv.",
    ),
]
Rtol = Annotated[float, typer.Option(metavar="TOL", help="The relative error allowed in a step.")]
MEASURES = "R0, endemic(X), peak(X), peak_time(X), final(X), total(FLOW) or time_below(X, LEVEL)"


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


def range_of(
    text: str, hint_on_third: str, may_be_log: bool = False
) -> tuple[str, list[str] | None]:
    """P=LOW:HIGH, or P alone."""
    name, equals, ends = assignment(text)
    parts = [part.strip() for part in ends.split(":")]
    is_range = all(parts) and len(parts) == 2 + (may_be_log and parts[-1] == "log")
    if not name or (equals and not is_range):
        hint = f" {hint_on_third}" * (len(parts) == 3)
        raise InputError(f"--vary {text}: write P=LOW:HIGH, as in --vary beta=0.1:0.5.{hint}")
    return name, parts if equals else None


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


def tell(result: Any, json: bool, summary: Callable[[Any, Callable[[str], str]], str]) -> None:
    from epimedia.report.data import to_json

    write([to_json(result.to_dict()) if json else summary(result, emphasis()) + "\n"])


def write_result(result: Any, out: Path | None, table: Callable[[Any], Any]) -> None:
    """In one of the `USUAL` formats."""
    from epimedia.report.data import table_pieces, to_json

    if out is None:
        return
    if (kind := out.suffix.lower()) == ".html":
        write_report(result, out)
    elif kind in FIGURES:
        write_figure(result.plot(), out)
    else:
        write([to_json(result.to_dict())] if kind == ".json" else table_pieces(table(result)), out)


def note(texts: Iterable[str]) -> None:
    for text in texts:
        print(printable(f"note: {text}"), file=sys.stderr)


def wrote(out: Path) -> None:
    print(f"Wrote {out}", file=sys.stderr)
