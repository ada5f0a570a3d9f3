"""Expressions to one LLVM function that loops over patches, and over the links into each."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from sympy import Expr, Symbol

from epimedia.engine.compiler.emit import Emitter, new_function, row_of
from epimedia.engine.compiler.layout import Layout, Output
from epimedia.engine.compiler.vectors import Value, VectorBuilder
from epimedia.model import functions as fn
from epimedia.model.algebra import nodes

_INDEX, _DOUBLE = ir.IntType(64), ir.DoubleType()


def emit_looped(
    module: ir.Module,
    name: str,
    layout: Layout,
    states: Sequence[Symbol],
    settings: Sequence[Symbol],
    outputs: Sequence[Output],
    fast: bool,
) -> None:
    """As `emit_function`, but what differs by patch has a row for each."""
    builder, (clock, y, given, results) = new_function(module, name)
    places = {fn.TIME: (clock, 0)} | {
        symbol: (pointer, row)
        for pointer, symbols in ((y, states), (given, settings))
        for symbol, row in layout.first_rows(symbols).items()
    }
    outside = _InPatch(builder, places, fast, layout, None, {})
    for node in nodes(output.expression for output in outputs):
        if isinstance(node, fn.Total | fn.At):
            outside.shared[node] = outside.across(node)

    rows, row = [], 0
    for expression, width in outputs:
        rows.append((row, expression, width > 1))
        row += width

    def store(emitter: _InPatch, local: bool) -> None:
        for row, expression, is_local in rows:
            if is_local == local:
                place = row_of(builder, results, row)
                place = builder.gep(place, [emitter.patch]) if local else place
                builder.store(emitter.value(expression), place, align=64)

    store(outside.at(_INDEX(0)), local=False)
    outside.loop(_INDEX(0), _INDEX(layout.patches), lambda k: store(outside.at(k), local=True))
    builder.ret_void()


class _InPatch(Emitter):
    """Emits expressions as they read in the patch whose number is `patch`."""

    def __init__(
        self,
        builder: VectorBuilder,
        places: dict[Symbol, tuple[Value, int]],
        fast: bool,
        layout: Layout,
        patch: Value | None,
        shared: dict[Expr, Value],
    ) -> None:
        super().__init__(builder, places, fast)
        self.layout, self.patch, self.shared = layout, patch, shared
        self.done |= shared

    def at(self, patch: Value) -> "_InPatch":
        return _InPatch(self.builder, self.places, self.fast, self.layout, patch, self.shared)

    def place(self, symbol: Symbol) -> Value:
        first = super().place(symbol)
        return self.builder.gep(first, [self.patch]) if symbol in self.layout.local else first

    def across(self, node: Expr) -> Value:
        b, links, inner = self.builder, self.layout.links, node.args[0]
        if isinstance(node, fn.At):
            return self.at(_INDEX(int(node.args[1]))).value(inner)
        if isinstance(node, fn.Total):
            every = (_INDEX(0), _INDEX(self.layout.patches))
            return self.loop(*every, lambda patch: self.at(patch).value(inner))
        if isinstance(node, fn.Departures):
            return b.times(b.spread(self._read(links.leaving, self.patch)), self.value(inner))

        def arriving(link: Value) -> Value:
            origin = self.at(self._read(links.origins, link))
            return b.times(b.spread(self._read(links.rates, link)), origin.value(inner))

        ends = (self._read(links.first, k) for k in (self.patch, b.add(self.patch, _INDEX(1))))
        return self.loop(next(ends), next(ends), arriving)

    def loop(self, start: Value, stop: Value, term: Callable[[Value], Value | None]) -> Value:
        """Runs `term` for each index, and returns the sum of what it gives."""
        b = self.builder
        before, test, body, after = b.block, *(b.append_basic_block() for _ in range(3))
        b.branch(test)
        b.position_at_end(test)
        index, total = b.phi(_INDEX), b.phi(b.number(0).type)
        index.add_incoming(start, before)
        total.add_incoming(b.number(0), before)
        b.cbranch(b.icmp_signed("<", index, stop), body, after)
        b.position_at_end(body)
        added = term(index)
        total.add_incoming(total if added is None else b.plus(total, added), b.block)
        index.add_incoming(b.add(index, _INDEX(1)), b.block)
        b.branch(test)
        b.position_at_end(after)
        return total

    def _read(self, array: Any, index: Value) -> Value:
        kind = _DOUBLE if array.dtype.kind == "f" else _INDEX
        first = self.builder.inttoptr(_INDEX(array.ctypes.data), kind.as_pointer())
        return self.builder.load(self.builder.gep(first, [index]))
