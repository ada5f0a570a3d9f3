"""Where results go: standard output, or the file that --out names."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import typer

from epimedia.cli.progress import progress_shown
from epimedia.errors import InputError, printable
from epimedia.formats.files import check_writable, replacing

FIGURES = (".png", ".svg", ".pdf")
USUAL = (".html", *FIGURES, ".json", ".csv")
COMMAND = ContextVar("command", default="epimedia")  # as it was typed

Emphasis = Callable[[str], str]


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


def check_not_overwritten(file: str, out: Path | None) -> None:
    if out and out.exists() and Path(file).exists() and out.samefile(file):
        raise InputError(f"--out {out} would overwrite {file}\nChoose another name.")


def deliver(
    result: Any,
    json: bool,
    out: Path | None,
    *,
    summary: Callable[[Any, Emphasis], str] | None = None,
    rows: Callable[[], Iterable[str]] = tuple,
    data: Callable[[], Any] | None = None,
    figure: Callable[[], Any] | None = None,
    writers: Mapping[str, Callable[[Path], None]] | None = None,
) -> None:
    """A summary is always printed, and CSV rows only if there is no summary and no file.

    `data` and `figure` stand in for the result's own, and `writers` add formats by extension.
    """
    from epimedia.report.json_text import to_json

    def as_json() -> list[str]:
        return [to_json((data or result.to_dict)())]

    if summary:
        emphasis: Emphasis = partial(typer.style, bold=True) if sys.stdout.isatty() else str
        write(as_json() if json else [summary(result, emphasis) + "\n"])
    if out:
        if (kind := out.suffix.lower()) in (writers := writers or {}):
            writers[kind](out)
            wrote(out)
        elif kind in FIGURES:
            from epimedia.report.figures.style import save

            save((figure or result.plot)(), out)
            wrote(out)
        elif kind == ".html":
            with progress_shown():
                page = result._html(COMMAND.get())
            write([page], out)
        else:
            write(as_json() if kind == ".json" else rows(), out)
    if not summary and (json or not out):
        write(as_json() if json else rows())


def table_of(result: Any, table: Callable[[Any], Any]) -> Callable[[], Iterable[str]]:
    from epimedia.report.csv_text import table_pieces

    return lambda: table_pieces(table(result))


def write(pieces: Iterable[str], out: Path | None = None) -> None:
    if out is None:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
        return
    with replacing(out) as file:
        file.writelines(piece.encode() for piece in pieces)
    wrote(out)


def note(texts: Iterable[str]) -> None:
    for text in texts:
        print(printable(f"note: {text}"), file=sys.stderr)


def wrote(out: Path) -> None:
    print(f"Wrote {out}", file=sys.stderr)
