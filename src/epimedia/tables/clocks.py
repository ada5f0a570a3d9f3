"""Which columns tell the time, and in what notation."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epimedia.tables import words as said
from epimedia.tables.amounts import is_number
from epimedia.tables.layout import Layout
from epimedia.tables.stamps import Stamp, full_year, month_named, stamp_of
from epimedia.tables.words import is_named, quoted, some, words

Notation = Callable[..., Stamp | None]  # from a cell of each column

_CALENDAR_WORDS = said.DATE | said.DAY | said.WEEK | said.MONTH | said.TIME
_YEAR = r"((?:1[5-9]|2[01])\d\d)"
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


@dataclass(frozen=True)
class Clock:
    columns: tuple[int, ...]
    notation: Notation | None  # None for model time
    remark: str = ""


def clocks_in(layout: Layout, chosen: str | None) -> list[Clock]:
    """Every column, or set of columns, that could date the rows; else one of model time."""
    if chosen is not None:
        column = layout.column(chosen)
        joint = [clock for clock in _joint_clocks(layout) if column in clock.columns]
        single = _single_clock(layout, column, is_chosen=True)
        return [single] if single else joint[:1] or [Clock((column,), None)]
    singles = (_single_clock(layout, column) for column in layout.columns)
    clocks = [*filter(None, singles), *_joint_clocks(layout)]
    varying = [x for x in clocks if any(len(set(layout.sample(k))) > 1 for k in x.columns)]
    if varying:
        return varying
    # One date on every row is that of the download, if something else counts time.
    column = _model_time(layout, may_guess=not clocks)
    if column is not None:
        return [Clock((column,), None)]
    if clocks:
        return clocks
    raise layout.grid.error(
        "no column holds dates, weeks or times",
        f"Name one with --time. The columns are {some(layout.names[k] for k in layout.columns)}.",
    )


def notation_of(cells: Sequence[str], name: str, is_time: bool) -> tuple[Notation, str] | None:
    """Digits alone are dates only where `is_time` says that the cells are times."""

    def mostly(notation: Notation) -> bool:
        return 2 * sum(notation(cell) is not None for cell in cells) > len(cells)

    if mostly(stamp_of):
        return stamp_of, ""
    if is_time:
        for notation in (_packed_day, _packed_period):
            if mostly(notation):
                return notation, ""
        if mostly(_unix_time):
            return _unix_time, "Unix times, in UTC"
        if words(name) & (said.WEEK | said.MONTH) and mostly(_dotted_period):
            return _dotted_period, ""
        if words(name) & said.DATE and mostly(_serial):
            return _serial, "a spreadsheet's day numbers"
    return None


def _single_clock(layout: Layout, column: int, is_chosen: bool = False) -> Clock | None:
    name, cells = layout.names[column], layout.sample(column)
    if cells and all(map(_is_season, cells)) and not words(name) & (said.WEEK | said.MONTH):
        return None
    is_time = is_chosen or said.names_time(name) or bool(words(name) & (said.DATE - {"data"}))
    found = notation_of(cells, name, is_time)
    if not found and column == layout.columns[0] and all(map(_packed_day, cells)) and cells:
        found = _packed_day, ""
    return Clock((column,), *found) if found else None


def _joint_clocks(layout: Layout) -> list[Clock]:
    def part(unit: frozenset[str], low: int, high: int) -> list[int]:
        named = (k for k in layout.columns if is_named(layout.names[k], unit))
        samples = ((k, [_part(cell) or 0 for cell in layout.sample(k)]) for k in named)
        return [k for k, x in samples if 2 * sum(low <= n <= high for n in x) > len(x)]

    years = part(said.YEAR, 1000, 9999) or part(said.YEAR, 13, 99)
    weeks, months, days = part(said.WEEK, 1, 53), part(said.MONTH, 1, 12), part(said.DAY, 1, 31)
    if not years:
        return []
    clocks = []
    if months and days:
        clocks.append(Clock((years[0], months[0], days[0]), _joined("day")))
    for week in weeks:
        # 'ISO week' goes with 'ISO year', not with 'year'.
        year = max(years, key=lambda k: len(words(layout.names[k]) & words(layout.names[week])))
        clocks.append(Clock((year, week), _joined("week")))
    if months and not clocks:
        clocks.append(Clock((years[0], months[0]), _joined("month")))
    return clocks


def _model_time(layout: Layout, may_guess: bool) -> int | None:
    numeric = [k for k in layout.columns if layout.sample(k) and layout.holds_numbers(k)]
    named = [k for k in numeric if said.names_time(layout.names[k])]
    named = [k for k in named if len(set(layout.sample(k))) > 1] or named * may_guess
    if len(named) > 1:
        names = [layout.names[k] for k in named]
        raise layout.grid.error(f"time may be {some(names)}", "Choose one with --time.")
    if named or not may_guess:
        return named[0] if named else None
    for column in layout.columns:
        name, cells = layout.names[column], layout.sample(column)
        if words(name) & _CALENDAR_WORDS and cells and column not in numeric:
            hint = "Write dates as 2020-03-15, or name another column with --time."
            raise layout.grid.error(f"{quoted(cells[0])} in {quoted(name)} is not a date", hint)
    # An unnamed first column is more likely to number the rows than to be time.
    first = layout.columns[0]
    cells = layout.sample(first)
    if len(layout.columns) < 2 or len(cells) < 3 or not all(map(is_number, cells)):
        return None
    steps = np.diff([_part(cell) or 0 for cell in cells])
    return first if steps[0] and (steps == steps[0]).all() and layout.full_name(first) else None


def _part(cell: str) -> int | None:
    """A year, a month, a week or a day."""
    found = re.fullmatch(r"(?:(?:w|wk|kw|week)\.? ?)?([0-9]{1,4})(?:[.,]0+)?\*?", cell.lower())
    return int(found[1]) if found else month_named(cell)


def _joined(kind: str) -> Notation:
    def notation(*cells: str) -> Stamp | None:
        parts = [part for cell in cells if (part := _part(cell)) is not None]
        if len(parts) < len(cells):
            return None
        return Stamp(kind, full_year(parts[0]), *parts[1:])

    return notation


def _is_season(cell: str) -> bool:
    found = re.fullmatch(r"\d\d(\d\d)[-/](\d\d)", cell)
    return bool(found and (int(found[1]) + 1) % 100 == int(found[2]))


def _packed_day(cell: str) -> Stamp | None:
    found = re.fullmatch(_YEAR + r"([01]\d)([0-3]\d)(?:00|\.0)?", cell)
    return Stamp("day", *map(int, found.groups())) if found else None


def _packed_period(cell: str) -> Stamp | None:
    found = re.fullmatch(_YEAR + r"([0-5]\d)(?:\.0)?", cell)
    return Stamp("digits", int(found[1]), int(found[2])) if found and found[2] != "00" else None


def _dotted_period(cell: str) -> Stamp | None:
    if found := re.fullmatch(_YEAR + r"\.([0-5]\d)", cell):
        return Stamp("period", int(found[1]), int(found[2]))
    found = re.fullmatch(r"([0-5]?\d)\." + _YEAR, cell)
    return Stamp("period", int(found[2]), int(found[1])) if found else None


def _unix_time(cell: str) -> Stamp | None:
    found = re.fullmatch(r"([12]\d{9})(?:\d{3})?(?:\.0)?", cell)
    return _day_after(datetime.date(1970, 1, 1), int(found[1]) // 86400) if found else None


def _serial(cell: str) -> Stamp | None:
    """From 1908 to 2063: smaller numbers are years, or model time."""
    found = re.fullmatch(r"(\d{4,5})(?:[.,]\d+)?", cell)
    is_day = found and 3000 <= int(found[1]) < 60_000
    return _day_after(_SPREADSHEET_EPOCH, int(found[1])) if found and is_day else None


def _day_after(epoch: datetime.date, days: int) -> Stamp:
    day = epoch + datetime.timedelta(days)
    return Stamp("day", day.year, day.month, day.day)
