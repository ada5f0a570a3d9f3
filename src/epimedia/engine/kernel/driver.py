"""The main loop: try a step in every lane, keep those that pass, and choose the next.

Sets of lanes are bit sets. `lane, each = first(each), each & (each - 1)` takes one lane from a set.
"""

from epimedia.engine.block import LANES, Block
from epimedia.engine.kernel import control, dormand_prince, extremes, locate, output, radau, runs
from epimedia.engine.kernel.lanes import Lanes, bits, first, mask_of, where
from epimedia.engine.kernel.memory import block_at, kernel, seldom
from epimedia.engine.kernel.runs import RUNNING, STIFF

# In explicit steps.
IMPLICIT_COST = 10
SWITCH_COST = 10


def advance(address: int, budget: int) -> int:
    """Work on the block at `address` for about `budget` steps. Returns 1 while there is more."""
    b = block_at(address)
    for lane in range(LANES):
        runs.take_next(b, lane)
    while b.flags[RUNNING] and budget > 0:
        budget -= _attempt(b)
        budget -= _conclude(b)
    return 1 if b.flags[RUNNING] else 0


@kernel
def _attempt(b: Block) -> int:
    """Try a step in every running lane, by its own method. Returns the work done."""
    stiff, explicit = b.flags[STIFF], b.flags[RUNNING] & ~b.flags[STIFF]
    strained, work = 0, 1
    examined = stiff | (explicit & bits(b.lanes.steps[0] > control.CHEAP_RUN))
    b.lanes.steps[0] += where(mask_of(stiff), IMPLICIT_COST, 1.0)
    if explicit:
        dormand_prince.attempt(b, mask_of(explicit))
    if examined & explicit:
        strained = explicit & bits(dormand_prince.strained(b))
    while stiff:
        lane, stiff = first(stiff), stiff & (stiff - 1)
        strained |= (radau.attempt(b, lane) < control.WORTHWHILE) << lane
        work += IMPLICIT_COST * (1 + b.model.states // 8)
    if examined:
        control.choose_method(b, examined, strained)
    return work


@kernel
def _conclude(b: Block) -> int:
    """Keep the steps that passed, and see to the runs that need more. Returns the work done."""
    lanes, running = b.lanes, b.flags[RUNNING]
    time, step = lanes.time[0], lanes.step[0]
    accepted = running & bits(lanes.error[0] <= 1.0)
    delicate = accepted & extremes.delicate(b)
    if delicate:
        overshot = extremes.overshot(b, delicate)
        lanes.error[0] = where(mask_of(overshot), control.HALVING_ERROR, lanes.error[0])
        accepted &= ~overshot
    next_step = control.next_step(b, mask_of(accepted))
    lanes.end[0] = time + step
    cut = work = 0
    if b.model.switches:
        cut, again = _find_switches(b, accepted)
        accepted &= ~again
        next_step = where(mask_of(again), (lanes.end[0] - time) * (1.0 + 1e-9), next_step)

    delicate &= accepted
    finished = _write(b, accepted, delicate)
    _move(b, mask_of(accepted & ~cut))
    huge = extremes.tend(b, mask_of(delicate & ~cut)) if delicate else 0
    # A lane that was cut keeps its step for now: the dense output is scaled by it.
    lanes.step[0] = where(mask_of(cut), step, (lanes.time[0] + next_step) - lanes.time[0])

    exhausted = bits(lanes.steps[0] > b.batch.most_steps)
    vanished = bits(~(lanes.step[0] > 2e-15 * lanes.time[0] + 1e-200))
    each = running & (finished | cut | exhausted | vanished | huge)
    while each:
        lane, each = first(each), each & (each - 1)
        if finished >> lane & 1:
            runs.retire(b, lane, runs.DONE, 0)
        elif exhausted >> lane & 1:
            runs.retire(b, lane, runs.TOO_MANY_STEPS, 0)
        elif huge >> lane & 1:
            runs.retire(b, lane, runs.OVERFLOWED, runs.largest_state(b, lane))
        elif cut >> lane & 1:
            lanes.steps[0, lane] += SWITCH_COST
            work += SWITCH_COST
            runs.pass_switch(b, lane, lanes.end[0, lane], b.crossed[lane])
        else:
            runs.force_step(b, lane)
    return work


@seldom
def _find_switches(b: Block, accepted: int) -> tuple[int, int]:
    """The lanes whose step is cut short at a switch, and those that retry to end on a landmark."""
    each = cut = again = 0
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


@seldom
def _write(b: Block, accepted: int, delicate: int) -> int:
    """Write the outputs that the accepted steps have passed. Returns the lanes with all written."""
    batch, lanes = b.batch, b.lanes
    lanes.per_step[0] = 1.0 / lanes.step[0]
    due = bits(lanes.next_output[0] < lanes.end[0] * output.SHORT_OF_END)
    each = accepted if b.model.flows else accepted & due
    if batch.trace_capacity and accepted:
        batch.trace[0] += 1
        batch.trace[min(int(batch.trace[0]), batch.trace_capacity)] = b.lanes.end[
            0, first(accepted)
        ]
    finished = 0
    while each:
        lane, each = first(each), each & (each - 1)
        end = b.lanes.end[0, lane]
        cursor = output.write_states(b, lane, end)
        if delicate >> lane & 1:
            output.zero_the_negligible(b, lane, cursor)
        if b.model.flows:
            output.write_flows(b, lane, end, cursor)
        b.cursor[lane], lanes.next_output[0, lane] = cursor, batch.times[cursor]
        finished |= (cursor == batch.outputs) << lane
    return finished


@kernel
def _move(b: Block, moved: Lanes) -> None:
    """Make the end of the step the start of the next."""
    model, lanes, rows = b.model, b.lanes, b.model.stage_rows
    for i in range(model.states):
        b.y[i] = where(moved, b.y_new[i], b.y[i])
    for i in range(rows):
        b.k[i] = where(moved, b.k[6 * rows + i], b.k[i])
    for j in range(model.switches):
        b.y[model.states + j] = where(b.frame.surface[j] == 0, b.k[model.integrated + j], 0.0)
    lanes.time[0] = where(moved, lanes.end[0], lanes.time[0])
    lanes.stalls[0] = where(moved & (lanes.step[0] > 1e-9 * lanes.time[0]), 0.0, lanes.stalls[0])
