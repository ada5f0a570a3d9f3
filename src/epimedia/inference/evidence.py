"""Observed series on the model's clock."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimedia.engine.solve import Array
from epimedia.model.inputs import stamps_of
from epimedia.model.model import Model, document_of, with_tables
from epimedia.tables.clock import Clock

_SLACK = 1e-9  # in comparing times


@dataclass(frozen=True, eq=False)
class Track:
    """The rows of one observation. A missing value is NaN."""

    starts: Array
    ends: Array
    values: Array

    def rows(self, kept: Any) -> "Track":
        return Track(self.starts[kept], self.ends[kept], self.values[kept])

    @property
    def known(self) -> "Track":
        return self.rows(~np.isnan(self.values))


@dataclass(frozen=True, eq=False)
class Evidence:
    """`model` has its inputs on the same clock."""

    model: Model
    clock: Clock
    tracks: Mapping[str, Track]
    place: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return sum(len(track.known.values) for track in self.tracks.values())

    @property
    def end(self) -> float:
        """The time of the last value."""
        return max(float(track.known.ends.max(initial=0)) for track in self.tracks.values())

    def placed(self, text: str) -> str:
        return f"{self.place}: {text}" if self.place else text

    def since(self, time: float) -> "Evidence":
        tracks = {name: x.rows(x.starts >= time - _SLACK) for name, x in self.tracks.items()}
        return replace(self, tracks={name: x for name, x in tracks.items() if len(x.known.ends)})

    def known_at(self, time: float) -> "Evidence":
        """Without any later row. An input keeps the last value that it had by then."""
        tracks = {name: x.rows(x.ends <= time + _SLACK) for name, x in self.tracks.items()}
        inputs = {}
        for name, entry in document_of(self.model).inputs.items():
            inputs[name] = entry.model_dump(exclude_unset=True, warnings=False)
            if entry.times and entry.values:
                stamps = stamps_of(entry)
                times = self.clock.time(stamps) if stamps.dtype.kind == "M" else stamps
                count = int((times <= time + _SLACK).sum())
                inputs[name] |= {"times": entry.times[:count], "values": entry.values[:count]}
        model = with_tables(self.model, inputs=inputs) if inputs else self.model
        return replace(
            self, model=model, tracks={name: x for name, x in tracks.items() if len(x.known.ends)}
        )
