"""The vector field, with Filippov's sliding motion along discontinuities."""

from epimedia.engine.block import LANES, Block, Frame, Model
from epimedia.engine.kernel import linear
from epimedia.engine.kernel.lanes import Lanes, bits, larger, pick, smaller, spread, where
from epimedia.engine.kernel.memory import call_model, kernel, seldom
from epimedia.engine.records import Rows


@kernel
def stage_rows(model: Model) -> int:
    return model.integrated + 2 * model.switches


@kernel
def evaluate(frame: Frame, time: Lanes, y: Rows, out: Rows) -> None:
    """The rates at (time, y), with every switch held in its mode.

    For a sliding switch, the row of the guard's rate holds the weight of the opposite side
    instead. The motion stays on the surface while that lies between 0 and 1.
    """
    frame.clock[0] = time
    call_model(frame.model.rates, frame.clock, y, frame.settings, out)
    if frame.model.switches:
        _slide(frame, y, out)


@kernel
def load_probe(b: Block, lane: int) -> None:
    """Copy a run's settings and state to every lane of the probe."""
    own, probe = b.frame, b.probe.frame
    for i in range(b.model.settings):
        probe.settings[i] = own.settings[i, lane]
    for j in range(b.model.switches):
        probe.opposite[j] = own.opposite[j, lane]
        probe.surface[j] = own.surface[j, lane]
    for i in range(b.model.states):
        b.probe.y[i] = b.y[i, lane]


@seldom
def _slide(frame: Frame, y: Rows, out: Rows) -> None:
    """Blend in the field across each surface, with the weights that keep the motion on all."""
    model, rows = frame.model, stage_rows(frame.model)
    highest = spread(0.0)
    for j in range(model.switches):
        highest = larger(highest, abs(frame.surface[j]))
    surfaces = 0
    while bits(highest > surfaces):
        surfaces += 1
    if surfaces == 0:
        return

    for s in range(surfaces):
        side = frame.sides + s * rows
        _swap_sides(frame, s)
        call_model(model.rates, frame.clock, y, frame.settings, side)
        _swap_sides(frame, s)
        for i in range(rows):
            side[i] -= out[i]
    for lane in range(LANES):
        if pick(highest, lane) > 0:
            _find_weights(frame, out, surfaces, lane)

    for s in range(surfaces):
        weight = where(highest > 0, frame.weights[s], 0.0)
        for i in range(model.integrated):
            change = weight * frame.sides[s * rows + i]
            blend = out[i] + change
            # A state held on the surface has rate 0, not rounding error.
            blend = where(abs(blend) <= 1e-14 * abs(change), 0.0, blend)
            out[i] = where(abs(weight) > 0, blend, out[i])
    for s in range(surfaces):
        for j in range(model.switches):
            on_it = abs(frame.surface[j]) == s + 1
            reported = smaller(2.0, larger(-1.0, frame.weights[model.switches + s]))
            out[model.states + j] = where(on_it, reported, out[model.states + j])


@kernel
def _swap_sides(frame: Frame, s: int) -> None:
    for j in range(frame.model.switches):
        on_it, mode = abs(frame.surface[j]) == s + 1, frame.modes[j]
        frame.modes[j] = where(on_it, frame.opposite[j], mode)
        frame.opposite[j] = where(on_it, mode, frame.opposite[j])


@kernel
def departure(frame: Frame, rates: Rows, s: int, lane: int) -> float:
    """How fast `rates` leave surface `s` for the side of its mode (second order: accelerate)."""
    model, total = frame.model, 0.0
    for j in range(model.switches):
        surface = frame.surface[j, lane]
        if abs(surface) == s + 1:
            row = j + (model.states if surface > 0 else model.integrated + model.switches)
            toward_mode = frame.modes[j, lane] > frame.opposite[j, lane]
            total += rates[row, lane] if toward_mode else -rates[row, lane]
    return total


@kernel
def _find_weights(frame: Frame, out: Rows, surfaces: int, lane: int) -> None:
    rows, matrix, switches = stage_rows(frame.model), frame.matrix, frame.model.switches
    for s in range(surfaces):
        attracts = departure(frame, frame.sides + s * rows, s, lane) > 0
        frame.weights[switches + s, lane] = 0.0 if attracts else -1.0
        frame.vector[s] = -departure(frame, out, s, lane) if attracts else 0.0
        for r in range(surfaces):
            pull = departure(frame, frame.sides + r * rows, s, lane)
            matrix[s * surfaces + r] = pull if attracts else 1.0 if r == s else 0.0
    linear.factor(matrix, surfaces, frame.pivots)
    linear.solve(matrix, surfaces, frame.pivots, frame.vector)
    for s in range(surfaces):
        weight = frame.vector[s].real
        defined = abs(weight) < 1e300
        frame.weights[s, lane] = weight if defined else 0.0
        frame.weights[switches + s, lane] += weight if defined else -1.0
