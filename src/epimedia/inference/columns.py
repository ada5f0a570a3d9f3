"""Finding a series among several files, by the name of its column or by a formula of columns."""

from collections.abc import Sequence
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


@dataclass(frozen=True)
class Files:
    datasets: Sequence[Dataset]
    cumulative: bool
    is_one_series: bool  # else only what looks like running totals is taken as cumulative

    @property
    def name(self) -> str:
        return ", ".join(x.source for x in self.datasets)

    @property
    def notes(self) -> list[str]:
        return [note for x in self.datasets for note in x.notes]

    def has(self, column: str) -> bool:
        return any(x.find(column) for x in self.datasets)

    def series(self, text: str) -> Series:
        names = self._names_in(text)
        if not names or self.has(text):
            return self._column(text)
        parts = [self._column(name) for name in names]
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
                f"the columns in '{text}' do not have the same rows\nSum them to weeks with "
                "--weeks."
            )
        )

    def _names_in(self, text: str) -> list[str]:
        """If it is a formula in columns that exist."""
        try:
            names = list(dict.fromkeys(name for name, _ in parse(text).mentions))
        except Fault:
            return []
        return names if all(map(self.has, names)) else []

    def _column(self, name: str) -> Series:
        holders = [x for x in self.datasets if x.find(name)] or self.datasets[:1]
        if len(holders) > 1:
            sources = " and ".join(x.source for x in holders)
            raise InputError(printable(f"{sources} each have a column '{name}'\nRename one."))
        if not self.cumulative or self.is_one_series or holders[0].holds_totals(name):
            return holders[0].series(name)
        series = holders[0].series(name, cumulative=False)
        return replace(
            series,
            notes=(*series.notes, "its values are not running totals, so they are not differenced"),
        )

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


def open_files(files: Sequence[Any], reading: Reading, wanted: Sequence[str], named: int) -> Files:
    """`named` is the number of columns that the user has matched."""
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
    found = Files(datasets, reading.cumulative, False)
    return replace(
        found, is_one_series=max(named, sum(map(found.has, wanted))) == 1 and len(files) == 1
    )
