"""A system, compiled for the kernel."""

from dataclasses import dataclass, field
from functools import lru_cache
from queue import SimpleQueue

import numpy as np
import sympy
from llvmlite import ir
from sympy import Expr, S

from epimedia.engine.block import Model
from epimedia.engine.compiler.emit import emit_function
from epimedia.engine.compiler.landmarks import landmarks
from epimedia.engine.compiler.machine import Library, assemble
from epimedia.engine.compiler.rewrites import Hoister, without_cancellation
from epimedia.engine.records import Packed
from epimedia.model.calculus import derivative
from epimedia.model.functions import TIME
from epimedia.model.switches import Locker, Switch
from epimedia.model.system import System

# Past this many characters of LLVM text, careful code generation takes longer than it saves.
_LONG_TEXT = 1_000_000


@dataclass(frozen=True)
class Program:
    model: Model
    library: Library  # holds the code that `model` points to
    idle_blocks: SimpleQueue[Packed] = field(default_factory=SimpleQueue)


@lru_cache(maxsize=64)
def compile_system(system: System) -> Program:
    states, parameters, events = system.states, system.parameters, system.events
    locker = Locker([TIME, *states])
    rates = [locker.lock(rate) for rate in system.rates]
    flows = [locker.lock(flow.rate) for flow in system.flows]
    conditions = [locker.lock(event.condition) for event in events]
    guards = [switch.guard for switch in locker.switches]
    clocks = [
        x
        for x, f in zip(states, rates, strict=True)
        if f != 0 and f.free_symbols <= set(parameters)
    ]
    others = set(states) - set(clocks)
    switches = [*locker.switches, *landmarks([*rates, *flows, *guards], {TIME, *clocks}, others)]

    def along_flow(expression: Expr) -> Expr:
        moves = zip((TIME, *states), (S.One, *rates), strict=True)
        return sympy.Add(*(derivative(expression, x) * rate for x, rate in moves))

    def bend(switch: Switch, slope: Expr) -> Expr:
        """The guard's second derivative, where the switch acts on that and not on the first."""
        second = S.Zero if switch.mode in slope.free_symbols else along_flow(slope)
        return second if switch.mode in second.free_symbols else S.Zero

    guards = [switch.guard for switch in switches]
    slopes = [along_flow(guard) for guard in guards]
    outputs = [*rates, *slopes, *flows, *guards, *map(bend, switches, slopes)]
    hoister = Hoister(parameters)
    outputs = [hoister.lift(output) for output in without_cancellation(outputs)]
    changes = [change for event in events for change in event.changes]
    settings = [*parameters, *(switch.mode for switch in switches), *hoister.hoisted.values()]

    module = ir.Module()
    emit_function(module, "rates", states, settings, outputs, fast=True)
    emit_function(module, "constants", states, settings, list(hoister.hoisted), fast=False)
    triggers = [*conditions, *(value for _, value in changes)]
    emit_function(module, "triggers", states, settings, triggers, fast=False)
    text = str(module)
    library = Library(assemble(text, effort=1 if len(text) < _LONG_TEXT else 0))

    inputs = [*states, *parameters]
    watched = [guard.free_symbols & {TIME, *states} for guard in guards]
    model = Model(
        rates=library.address("rates"),
        constants=library.address("constants"),
        triggers=library.address("triggers"),
        states=len(states),
        parameters=len(parameters),
        switches=len(switches),
        first_landmark=len(locker.switches),
        flows=len(flows),
        events=len(events),
        settings=len(settings),
        integrated=len(states) + len(switches) + len(flows),
        stage_rows=len(outputs),
        is_timed=_integers([symbols == {TIME} for symbols in watched]),
        is_floor=_integers([switch.is_floor for switch in switches]),
        family=_integers([watched.index(symbols) for symbols in watched]),
        first_change=np.cumsum([0, *(len(event.changes) for event in events)], dtype=np.int64),
        change_target=_integers([inputs.index(target) for target, _ in changes]),
    )
    return Program(model, library)


def _integers(values: list[int]) -> np.ndarray:
    return np.array(values, dtype=np.int64)
