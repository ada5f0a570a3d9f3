"""Which rows name the columns, among titles, comments and details of the export."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np

from epimedia.tables.amounts import is_missing, is_number
from epimedia.tables.grid import Grid
from epimedia.tables.notations import notation_of
from epimedia.tables.stamps import stamp_of
from epimedia.tables.words import names_time

_HEAD_ROWS = 300
_HEAD_CELLS = 30_000
_MOST_ROWS_ABOVE = 3
# A row is summed up as a letter for each cell.
_BLANK, _TEXT, _NUMBER, _TIME = " ", "a", "1", "d"


@dataclass(frozen=True)
class Header:
    rows: tuple[int, ...]
    time_columns: tuple[int, ...] = ()  # of a wide table


def is_comment(cells: list[str]) -> bool:
    """A hashtag or #N/A may begin a row of data."""
    first = cells[0]
    return first.startswith(("#", "//")) and (not first[1:2].isalpha() or not any(cells[1:]))


def find_header(grid: Grid) -> Header:
    count = max(30, min(_HEAD_ROWS, _HEAD_CELLS // grid.codes.shape[1]))
    used = np.flatnonzero(grid.codes.any(axis=1))[:count].tolist()
    if not used:
        raise grid.error("there are no cells")
    usual = Counter(grid.lengths[used].tolist()).most_common(1)[0][0]
    kind = cache(_kind)
    shapes = {
        row: "".join(map(kind, grid.row(row)))
        for row in used
        # A header may itself be written as a comment.
        if not is_comment(grid.row(row))
        or (grid.lengths[row] == usual and all(grid.row(row)[1:usual]))
    }
    wide = _dates_across(shapes) or _numbers_across(grid, shapes)
    if grid.starts_with_header:
        return wide if wide and wide.rows == (0,) else Header((0,))
    return wide or Header(_block(grid, shapes, _best_row(grid, shapes)))


def _kind(cell: str) -> str:
    if is_missing(cell) and cell.lower() != "x":
        return _BLANK
    return _NUMBER if is_number(cell) else _TIME if stamp_of(cell) else _TEXT


def _filled(shape: str) -> int:
    return len(shape) - shape.count(_BLANK)


def _has_data(shape: str) -> bool:
    return _NUMBER in shape or _TIME in shape


def _dates_across(shapes: dict[int, str]) -> Header | None:
    """A row with several dates, and numbers beneath them."""
    for row, shape in shapes.items():
        columns = [k for k, kind in enumerate(shape) if kind == _TIME]
        if len(columns) < 2:
            continue
        below = [x for other, x in shapes.items() if other > row and _filled(x) > 1]
        if not below or 2 * _filled(shape) < _filled(below[0]):
            continue
        kinds = Counter(x[k] for x in below for k in columns)
        if kinds[_TIME] * 10 > len(below):
            if _TIME in (below[0][k] for k in columns):
                return None
        elif kinds[_NUMBER] > kinds[_TEXT] and (
            len(columns) > 3 or _TEXT not in (below[0][k] for k in columns)
        ):
            return Header((row,), tuple(columns))
    return None


def _numbers_across(grid: Grid, shapes: dict[int, str]) -> Header | None:
    """A first full row that ends in a count of days, years or weeks."""
    most = max(map(_filled, shapes.values()), default=0)
    row = next((row for row, shape in shapes.items() if 2 * _filled(shape) > most), None)
    if row is None or not (found := re.fullmatch(r"([a ]+)(1{3,}) *", shapes[row])):
        return None
    cells, columns = grid.row(row), range(*found.span(2))
    if any(_TIME in shape for other, shape in shapes.items() if other > row):
        return None
    if not all(cells[k].isdecimal() and len(cells[k]) < 12 for k in columns):
        return None
    # A column of times beside columns for the ages 0, 1, 2 is a long table.
    below = [shape for other, shape in shapes.items() if other > row]
    timed = [k for k, cell in enumerate(cells) if names_time(cell)]
    if any(shape[k] == _NUMBER for shape in below for k in timed):
        return None
    steps = np.diff([int(cells[k]) for k in columns])
    steps *= np.sign(steps[0])
    is_count = np.mean(steps == steps.min()) > 0.7
    is_dates = notation_of([cells[k] for k in columns], "", is_time=True)
    return Header((row,), tuple(columns)) if steps.min() > 0 and (is_count or is_dates) else None


def _best_row(grid: Grid, shapes: dict[int, str]) -> int:
    """The row that puts words over the most columns of numbers or dates."""
    data = [shape for shape in shapes.values() if _has_data(shape)]
    if not data:
        raise grid.error("there are no rows of numbers")
    tallies = [Counter(column) for column in zip(*data, strict=True)]
    typed = [k for k, n in enumerate(tallies) if n[_NUMBER] + n[_TIME] > n[_TEXT]]
    dated = [k for k, n in enumerate(tallies) if 2 * n[_TIME] > len(data)]
    rows = list(shapes)

    def merit(index: int) -> tuple[int, int, int]:
        shape = shapes[rows[index]]
        after = (_has_data(shapes[row]) for row in rows[index + 1 :])
        run = sum(itertools.takewhile(bool, itertools.dropwhile(False.__eq__, after)))
        if not run or any(shape[k] == _TIME for k in dated):
            return 0, 0, 0
        return sum(shape[k] == _TEXT for k in typed), _filled(shape), run

    merits = [merit(index) for index in range(len(rows))]
    best = rows[merits.index(max(merits))]
    if not max(merits)[0]:
        raise grid.error("no row names the columns", "Add a first row such as: date,cases")
    # Rows of data above it would be lost as titles: the header is then an earlier one.
    for index, row in enumerate(rows[: rows.index(best)]):
        is_above_dates = any(shapes[rows[index + 1]][k] == _TIME for k in dated)
        if grid.row(row) == grid.row(best) or (
            is_above_dates and merits[index][0] and any(map(names_time, grid.row(row)))
        ):
            return row
    return best


def _block(grid: Grid, shapes: dict[int, str], best: int) -> tuple[int, ...]:
    """With the names of groups above it, and units below."""

    def is_part(row: int) -> bool:
        return row in shapes and not _has_data(shapes[row]) and not is_comment(grid.row(row))

    first = last = best
    while best - first < _MOST_ROWS_ABOVE and is_part(first - 1) and shapes[first - 1][1:].strip():
        first -= 1
    while is_part(last + 1):
        last += 1
    return tuple(range(first, last + 1))
