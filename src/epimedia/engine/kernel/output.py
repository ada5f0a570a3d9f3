"""Writing the output times that a step has passed."""

from epimedia.engine.block import DEEPEST, SPAN, Block
from epimedia.engine.kernel import dense
from epimedia.engine.kernel.lanes import bits, first, larger, pick, where
from epimedia.engine.kernel.memory import kernel, load_span, store_span

# An output within rounding of a step's end is left to the next step, so at an event it shows the
# state after the event, whichever way the rounding fell.
SHORT_OF_END = 1.0 - 4e-15


@kernel
def write_states(b: Block, lane: int, end: float) -> int:
    """Write the states at each output before `end`, SPAN at a time. Returns the next output."""
    batch, cursor = b.batch, int(b.lanes.cursor[0, lane])
    start, per_step = b.lanes.time[0, lane], 1.0 / b.lanes.step[0, lane]
    origin, stride = int(b.lanes.run[0, lane]) * batch.outputs, batch.runs * batch.outputs
    end *= SHORT_OF_END
    while batch.times[cursor] < end:
        times = load_span(batch.times, cursor)
        theta = larger((times - start) * per_step, 0.0)
        count = first(~bits(times < end))
        # What is stored past `count` is overwritten later, but must not spill into the next run.
        fits = cursor + SPAN <= batch.outputs
        for i in range(b.model.states):
            value = b.y[i, lane] + dense.change(b, i, lane, theta)
            value = where((value < DEEPEST) & (value > -b.tolerance[i, lane]), 0.0, value)
            at = origin + i * stride + cursor
            if fits:
                store_span(batch.series, at, value)
            else:
                for s in range(count):
                    batch.series[at + s] = pick(value, s)
        cursor += count
    return cursor


@kernel
def write_flows(b: Block, lane: int, end: float, stop: int) -> None:
    """Write each flow's total since the previous output, for the outputs before `stop`.

    Totals restart at every output: differences of a running total would lose the small ones.
    """
    model, batch = b.model, b.batch
    start, step = b.lanes.time[0, lane], b.lanes.step[0, lane]
    for q in range(model.flows):
        row = model.states + model.switches + q
        origin = ((model.states + q) * batch.runs + int(b.lanes.run[0, lane])) * batch.outputs
        carried, counted = b.carried[q, lane], 0.0
        for k in range(int(b.lanes.cursor[0, lane]), stop):
            so_far = dense.change(b, row, lane, max((batch.times[k] - start) / step, 0.0))
            total = carried + (so_far - counted)
            is_nothing = k == 0 or -b.tolerance[row, lane] < total < DEEPEST
            batch.series[origin + k] = 0.0 if is_nothing else total
            carried, counted = 0.0, so_far
        b.carried[q, lane] = carried + (dense.change(b, row, lane, (end - start) / step) - counted)
