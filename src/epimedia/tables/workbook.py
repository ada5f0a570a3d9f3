"""The sheets of a workbook, as grids."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from epimedia.errors import InputError, printable, suggest
from epimedia.tables.grid import MOST_BYTES, Grid, check_size, grid_of, text_of
from epimedia.tables.words import folded, quoted

_FILLED_CELL = re.compile(rb'[<:]c [^<>]{0,99}?\br="([A-Z]{1,7})(\d{1,12})"[^<>]{0,99}(?<!/)>')


def sheet_grids(raw: bytes, source: str, chosen: str | None) -> dict[str, Grid]:
    """The chosen sheet, or else all that are visible."""
    with _reporting_damage(source):
        unpacked = _unpacked(raw, source) if raw.startswith(b"PK") else io.BytesIO(raw)
        book = CalamineWorkbook.from_filelike(unpacked)
        sheets = [s for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        names = [s.name for s in sheets if s.visible == SheetVisibleEnum.Visible]
        if chosen is not None:
            names = [_sheet_named(chosen, [s.name for s in sheets], source)]
        if not names:
            raise InputError(f"{source}: the workbook has no visible sheet")
        return {name: _grid(book, name, source) for name in names}


def _sheet_named(chosen: str, names: list[str], source: str) -> str:
    for name in names:
        if folded(name) == folded(chosen):
            return name
    hint = suggest(chosen, names, "sheets")
    raise InputError(printable(f"{source}: no sheet {quoted(chosen)}\n{hint}"))


def _grid(book: CalamineWorkbook, name: str, source: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    check_size(source, sheet.height * sheet.width)
    first = sheet.start[0] + 1 if sheet.start else 1
    rows = enumerate((map(text_of, row) for row in sheet.to_python()), first)
    return grid_of(rows, source, f"a workbook, sheet {quoted(name)}")


def _unpacked(raw: bytes, source: str) -> io.BytesIO:
    """A copy without compression, so that the parser meets only what has been measured."""
    copy, cells = io.BytesIO(), 0
    with zipfile.ZipFile(io.BytesIO(raw)) as packed, zipfile.ZipFile(copy, "w") as plain:
        parts = {part.filename: part for part in packed.infolist()}
        if sum(part.file_size for part in parts.values()) > MOST_BYTES:
            raise InputError(
                f"{source}: unpacked, the workbook is past the limit of {MOST_BYTES:,} bytes\n"
                "Save the sheet that you need as CSV."
            )
        if not parts.keys() & {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}:
            raise InputError(f"{source}: the file is an archive\nUnpack it, and name the table.")
        for name, part in parts.items():
            with packed.open(part) as file:
                content = file.read(part.file_size)
            cells += _extent(content)
            check_size(source, cells)
            plain.writestr(name, content)
    copy.seek(0)
    return copy


def _extent(sheet: bytes) -> int:
    """The parser fills the rectangle around the cells, however few they are."""
    letters, height, width = set(), 0, 0
    for found in _FILLED_CELL.finditer(sheet):
        letters.add(found[1])
        height = max(height, int(found[2]))
    for column in letters:
        places = enumerate(reversed(column))
        width = max(width, sum((letter - ord("@")) * 26**k for k, letter in places))
    return height * width


@contextmanager
def _reporting_damage(source: str) -> Iterator[None]:
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in the parser is no Exception, and its class cannot be imported.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, (*damage, ValueError, OverflowError))):
            raise
        raise InputError(
            f"{source}: the workbook is damaged, or locked with a password\n"
            "Download it again, or save the sheet as CSV."
        ) from None
