"""Finding a series among several files, by the name of its column or by a formula of columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from sympy import Symbol

from epimedia.errors import InputError, printable
from epimedia.model.evaluate import Evaluator
from epimedia.model.faults import Fault
from epimedia.model.grammar import parse
from epimedia.tables.dataset import Dataset, open_dataset
from epimedia.tables.reading import Reading
from epimedia.tables.series import Series
from epimedia.tables.totals import Kind, is_called_totals


@dataclass(frozen=True)
class Files:
    datasets: Sequence[Dataset]
    cumulative: bool

    @property
    def name(self) -> str:
        return ", ".join(x.source for x in self.datasets)

    @property
    def notes(self) -> list[str]:
        return [note for x in self.datasets for note in x.notes]

    def has(self, column: str) -> bool:
        return any(x.find(column) for x in self.datasets)

    def all_series(self, wanted: Mapping[str, tuple[str, Kind]]) -> dict[str, Series]:
        """From the column or formula of each, and what it is to the model."""
        kinds = [kind for _, kind in wanted.values()]
        # --cumulative is about the counts, or about the levels if nothing is counted.
        meant = Kind.COUNT if Kind.COUNT in kinds else Kind.LEVEL
        return {
            name: self._series(text, kind, kind is meant, len(kinds) == 1)
            for name, (text, kind) in wanted.items()
        }

    def _series(self, text: str, kind: Kind, may_be_totals: bool, is_alone: bool) -> Series:
        names = self._names_in(text)
        if not names or self.has(text):
            return self._column(text, kind, may_be_totals, is_alone)
        parts = [self._column(name, kind, may_be_totals, False) for name in names]
        if len({x.times.dtype for x in parts}) == 1:
            times = reduce(np.intersect1d, (x.times for x in parts))
            rows = [np.searchsorted(x.times, times) for x in parts]
            if (
                len(times)
                and len({x.starts[k].tobytes() for x, k in zip(parts, rows, strict=True)}) == 1
            ):
                known = {Symbol(x.name): x.values[k] for x, k in zip(parts, rows, strict=True)}
                values = np.broadcast_to(Evaluator(known)(parse(text).tree), len(times))
                notes, warnings = (
                    sum((getattr(x, key) for x in parts), ()) for key in ("notes", "warnings")
                )
                values = np.where(np.isfinite(values), values, np.nan)
                return Series(text, times, parts[0].starts[rows[0]], values, notes, warnings)
        raise InputError(
            printable(
                f"the columns in '{text}' do not have the same rows\nFor an observation, --weeks "
                "gathers days into weeks."
            )
        )

    def _names_in(self, text: str) -> list[str]:
        """If it is a formula in columns that exist."""
        try:
            names = list(dict.fromkeys(name for name, _ in parse(text).mentions))
        except Fault:
            return []
        return names if all(map(self.has, names)) else []

    def _column(self, name: str, kind: Kind, may_be_totals: bool, is_alone: bool) -> Series:
        holders = [x for x in self.datasets if x.find(name)] or self.datasets[:1]
        if len(holders) > 1:
            sources = " and ".join(x.source for x in holders)
            raise InputError(printable(f"{sources} each have a column '{name}'\nRename one."))
        holder = holders[0]
        if not self.cumulative or is_alone or is_called_totals(name):
            return holder.series(name, kind=kind)
        if may_be_totals and holder.holds_totals(name):
            return holder.series(name, kind=kind)
        why = "its values are not running totals" if may_be_totals else "its values are not counts"
        series = holder.series(name, False, kind)
        return replace(series, notes=(*series.notes, f"{why}, so they are not differenced"))

    def split(self, by: str) -> dict[str, "Files"]:
        """A file without that column serves every place."""
        keyed = [x for x in self.datasets if x.has_column(by)] or self.datasets[:1]
        parts = {id(x): x.split(by) for x in keyed}
        return {
            place: replace(
                self,
                datasets=[
                    parts[id(x)][place] if id(x) in parts else x
                    for x in self.datasets
                    if place in parts.get(id(x), [place])
                ],
            )
            for place in parts[id(keyed[0])]
        }

    def no_match(self, observations: Sequence[str]) -> InputError:
        columns = [name for x in self.datasets for name in x.columns]
        cause = f"{self.name}: no column is called {' or '.join(map(repr, observations))}"
        hint = (
            f"The columns are {', '.join(columns[:20])}. Match one, as in --column "
            f"{observations[0]}={[*columns, 'NAME'][0]}"
        )
        return InputError(printable(f"{cause}\n{hint}"))


def open_files(files: Sequence[Any], reading: Reading, wanted: Sequence[str]) -> Files:
    if len(files) == 1:
        datasets = [open_dataset(files[0], reading, wanted)]
    else:
        # Each condition applies to the files that have its column.
        whole = [open_dataset(file, replace(reading, where={})) for file in files]
        unknown = [key for key in reading.where if not any(x.has_column(key) for x in whole)]
        conditions = [
            {k: v for k, v in reading.where.items() if x.has_column(k) or k in unknown}
            for x in whole
        ]
        datasets = [x.narrowed(where) for x, where in zip(whole, conditions, strict=True)]
    return Files(datasets, reading.cumulative)
