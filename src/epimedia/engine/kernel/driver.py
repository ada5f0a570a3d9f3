"""The main loop: try a step in every lane, keep those that pass, and choose the next."""

from epimedia.engine.block import DEEPEST, LANES, MOST_STEPS, Block
from epimedia.engine.kernel import dormand_prince, locate, output, radau, runs
from epimedia.engine.kernel.field import stage_rows
from epimedia.engine.kernel.lanes import (
    Lanes,
    bits,
    first,
    larger,
    mask_of,
    smaller,
    spread,
    sqrt,
    where,
)
from epimedia.engine.kernel.memory import block_at, kernel
from epimedia.engine.kernel.runs import RUNNING, STIFF

# An implicit step pays once it spans this many of the fastest time constants.
WORTHWHILE = 20.0
IMPLICIT_TRIAL = 40
IMPLICIT_COST = 10
SWITCH_COST = 10


def advance(address: int, budget: int) -> int:
    """Work on the block at `address` for about `budget` steps. Returns 1 while there is more."""
    b = block_at(address)
    for lane in range(LANES):
        runs.take_next(b, lane)
    while b.flags[RUNNING] and budget > 0:
        budget -= _step(b)
    return 1 if b.flags[RUNNING] else 0


@kernel
def _step(b: Block) -> int:
    """One attempt in every running lane. Returns the work done, in explicit steps."""
    lanes, running, stiff = b.lanes, b.flags[RUNNING], b.flags[STIFF]
    time, step, work = lanes.time[0], lanes.step[0], 1
    strained = 0
    if running & ~stiff:
        strained = bits(dormand_prince.attempt(b, mask_of(running & ~stiff))) & ~stiff
    each = stiff
    while each:
        lane, each = first(each), each & (each - 1)
        strained |= (radau.attempt(b, lane) < WORTHWHILE) << lane
        work += IMPLICIT_COST * (1 + b.model.states // 8)
    accepted = running & bits(lanes.error[0] <= 1.0)
    lanes.end[0] = time + step
    next_step = _next_step(b, accepted)
    _choose_method(b, accepted, strained)
    lanes.steps[0] += where(mask_of(stiff), IMPLICIT_COST, 1.0)

    cut = 0
    if b.model.switches:
        cut, again = _find_switches(b, accepted)
        accepted &= ~again
        next_step = where(mask_of(again), (lanes.end[0] - time) * (1.0 + 1e-9), next_step)
    finished = _write(b, accepted)
    _commit(b, mask_of(accepted & ~cut))
    # A lane that was cut keeps its step for now: the dense output is scaled by it.
    lanes.step[0] = where(mask_of(cut), step, (lanes.time[0] + next_step) - lanes.time[0])

    exhausted = bits(lanes.steps[0] > MOST_STEPS)
    vanished = bits(~(lanes.step[0] > 2e-15 * lanes.time[0] + 1e-200))
    each = running & (finished | cut | exhausted | vanished)
    while each:
        lane, each = first(each), each & (each - 1)
        if finished >> lane & 1:
            runs.retire(b, lane, runs.DONE, 0)
        elif exhausted >> lane & 1:
            runs.retire(b, lane, runs.TOO_MANY_STEPS, 0)
        elif cut >> lane & 1:
            lanes.steps[0, lane] += SWITCH_COST
            work += SWITCH_COST
            runs.pass_switch(b, lane, lanes.end[0, lane], b.crossed[lane])
        else:
            runs.force_step(b, lane)
    return work


@kernel
def _next_step(b: Block, accepted: int) -> Lanes:
    """A proportional-integral controller, whose exponents are chosen to need only square roots."""
    error, lanes = larger(1e-12, b.lanes.error[0]), b.lanes
    eighth = sqrt(sqrt(sqrt(error)))
    sixteenth = sqrt(eighth)
    factor = 0.9 * lanes.last_error[0] / (eighth * sixteenth)
    factor = smaller(8.0, larger(factor, 0.2))
    lanes.last_error[0] = where(
        mask_of(accepted), larger(sqrt(sixteenth), 0.75), lanes.last_error[0]
    )
    return lanes.step[0] * factor


@kernel
def _choose_method(b: Block, accepted: int, strained: int) -> None:
    """Change method where the other has long looked better. Each return doubles the wait."""
    lanes, stiff = b.lanes, mask_of(b.flags[STIFF])
    change = where(mask_of(strained), 1.0, where(stiff, -1.0, -0.25))
    strain = larger(lanes.strain[0] + where(mask_of(accepted) | stiff, change, 0.0), 0.0)
    due = (strain > where(stiff, IMPLICIT_TRIAL, lanes.patience[0])) & mask_of(b.flags[RUNNING])
    lanes.strain[0] = where(due, 0.0, strain)
    each = bits(due)
    b.flags[STIFF] ^= each
    while each:
        lane, each = first(each), each & (each - 1)
        b.remarks[lane] |= runs.WAS_STIFF
        if not b.flags[STIFF] >> lane & 1:
            lanes.patience[0, lane] = min(2 * lanes.patience[0, lane], 16 * runs.FIRST_PATIENCE)


@kernel
def _find_switches(b: Block, accepted: int) -> tuple[int, int]:
    """The lanes whose step is cut short at a switch, and those that retry to end on a landmark."""
    each = cut = again = accepted & 0
    for j in range(b.model.switches):
        each |= accepted & locate.may_cross(b, j)
    while each:
        lane, each = first(each), each & (each - 1)
        end, crossed = locate.first_crossing(b, lane)
        if crossed >= 0:
            b.lanes.end[0, lane], b.crossed[lane] = end, crossed
            taken = end - b.lanes.time[0, lane]
            inside = 1e-6 * end < taken < (1.0 - 1e-8) * b.lanes.step[0, lane]
            if crossed >= b.model.first_landmark and inside:
                again |= 1 << lane
            else:
                cut |= 1 << lane
    return cut, again


@kernel
def _write(b: Block, accepted: int) -> int:
    """Write the outputs that the accepted steps have passed. Returns the lanes with all written."""
    batch, finished = b.batch, 0
    while accepted:
        lane, accepted = first(accepted), accepted & (accepted - 1)
        end = b.lanes.end[0, lane]
        cursor = output.write_states(b, lane, end)
        if b.model.flows:
            output.write_flows(b, lane, end, cursor)
        b.lanes.cursor[0, lane] = cursor
        finished |= (cursor == batch.outputs) << lane
        if batch.trace_capacity:
            batch.trace[0] += 1
            batch.trace[min(int(batch.trace[0]), batch.trace_capacity)] = end
    return finished


@kernel
def _commit(b: Block, moved: Lanes) -> None:
    model, lanes, rows = b.model, b.lanes, stage_rows(b.model)
    lowest, newborn = spread(1.0), lanes.newborn_floor[0]
    for i in range(model.states):
        y, floor = b.y_new[i], b.floor[i]
        # Holding a state just above 0, not at it, lets a wave come back and be noticed.
        held = where(floor > DEEPEST, 0.0, 1e-20 * DEEPEST)
        y = where((y < held) & (y > -b.tolerance[i]), held, y)
        y = where(moved, y, b.y[i])
        floor = where(abs(y) > newborn, DEEPEST, floor)
        b.y[i], b.floor[i] = y, floor
        lowest = smaller(y + floor, lowest)
    for i in range(rows):
        b.k[i] = where(moved, b.k[6 * rows + i], b.k[i])
    for j in range(model.switches):
        b.y[model.states + j] = where(b.frame.surface[j] == 0, b.k[model.integrated + j], 0.0)
    lanes.time[0] = where(moved, lanes.end[0], lanes.time[0])
    if model.switches or bits(lanes.stalls[0] > 0):
        headway = moved & (lanes.step[0] > 1e-9 * lanes.time[0])
        lanes.stalls[0] = where(headway, 0.0, lanes.stalls[0])
    if bits(moved & (lowest < 1e-150)):
        _watch_troughs(b, moved)


@kernel
def _watch_troughs(b: Block, moved: Lanes) -> None:
    negative = resurfaced = 0
    for i in range(b.model.states):
        y = b.y[i]
        negative |= bits(y < 0)
        b.sunk[i] = where(moved & (abs(y) + b.floor[i] < 2 * DEEPEST), 1.0, b.sunk[i])
        # A refill jumps over these sizes; only growth from the bottom passes through them.
        resurfaced |= bits((b.sunk[i] > 0) & (y > 1e-200) & (y < 1e-150))
    each = bits(moved) & (negative | resurfaced)
    while each:
        lane, each = first(each), each & (each - 1)
        b.remarks[lane] |= runs.WENT_NEGATIVE * (negative >> lane & 1)
        b.remarks[lane] |= runs.RESURFACED * (resurfaced >> lane & 1)
