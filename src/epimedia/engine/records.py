"""Dataclasses laid out in memory, so that the kernel takes one address and reads named fields.

Each field is one 64-bit word: a number, or the address of an array or of another record.
"""

from dataclasses import fields, is_dataclass
from typing import Annotated, Any

import numpy as np

Rows = Annotated[Any, "rows"]  # float64, (row, lane), aligned to a cache line
Floats = Annotated[Any, "float64"]
Integers = Annotated[Any, "int64"]
Complexes = Annotated[Any, "complex128"]


class Packed:
    """A record's words. It keeps alive all that they point to."""

    def __init__(self, record: Any) -> None:
        self._held: list[Any] = [record]
        self.address = self._pack(record)

    def _pack(self, record: Any) -> int:
        words = np.empty(len(fields(record)), dtype=np.int64)
        for index, field in enumerate(fields(record)):
            value = getattr(record, field.name)
            if field.type is float:
                words.view(np.float64)[index] = value
            elif field.type is int:
                words[index] = value
            elif is_dataclass(value):
                words[index] = self._pack(value)
            else:
                words[index] = value.ctypes.data
        self._held.append(words)
        return words.ctypes.data
