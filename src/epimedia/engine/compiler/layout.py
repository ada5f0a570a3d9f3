"""Which rows of the kernel's memory hold what. What differs by patch has a row for each."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr, Symbol

from epimedia.model.patches import is_local
from epimedia.model.system import Flow, System


class Output(NamedTuple):
    expression: Expr
    width: int  # its number of rows


class Links(NamedTuple):
    """In order of destination. Compiled code reads these arrays by their addresses."""

    first: Any  # for each patch, and one past the last
    origins: Any
    rates: Any
    leaving: Any  # the sum of the rates out of each patch


class Layout:
    def __init__(self, system: System) -> None:
        self._geography = geography = system.geography
        self.patches = len(geography.network) if geography else 1
        self.local = {*system.states, *geography.local} if geography else set()

    def width(self, expression: Expr) -> int:
        return self.patches if self.local and is_local(expression, self.local) else 1

    def flow_width(self, flow: Flow) -> int:
        return self.patches if flow.source or flow.target else self.width(flow.rate)

    def output(self, expression: Expr) -> Output:
        return Output(expression, self.width(expression))

    def stands_for(self, symbol: Symbol, expression: Expr) -> None:
        if self.width(expression) > 1:
            self.local.add(symbol)

    def first_rows(self, symbols: Sequence[Symbol]) -> dict[Symbol, int]:
        return dict(zip(symbols, accumulate(map(self.width, symbols), initial=0), strict=False))

    def rows(self, symbols: Iterable[Symbol]) -> int:
        return sum(map(self.width, symbols))

    @cached_property
    def links(self) -> Links:
        assert self._geography is not None
        network = self._geography.network
        matrix = network.arriving
        first, origins = (x.astype(np.int64) for x in (matrix.indptr, matrix.indices))
        return Links(first, origins, matrix.data.copy(), network.leaving)
