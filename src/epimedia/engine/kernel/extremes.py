"""States that are very small, negative or very large."""

from epimedia.engine.block import DEEPEST, Block
from epimedia.engine.kernel.field import evaluate, load_probe
from epimedia.engine.kernel.lanes import Lanes, bits, first, larger, mask_of, smaller, spread, where
from epimedia.engine.kernel.memory import kernel, seldom
from epimedia.engine.kernel.runs import RESURFACED, WENT_NEGATIVE

TINY = 1e-150
HUGE = 1e200


@kernel
def delicate(b: Block) -> int:
    """The lanes whose step involves such a state, or one that has just left 0."""
    lowest, highest, floor = spread(1.0), spread(0.0), spread(0.0)
    for i in range(b.model.states):
        lowest = smaller(smaller(b.y[i], b.y_new[i]), lowest)
        highest, floor = larger(b.y_new[i], highest), larger(b.floor[i], floor)
    return bits((lowest < TINY) | (highest > HUGE) | (floor > DEEPEST))


@seldom
def overshot(b: Block, each: int) -> int:
    """The lanes whose step takes a state through 0, although at 0 its rate is not negative.

    A removal such as r*I/(h + I) looks constant from afar, and again from beyond its pole.
    """
    found = 0
    while each:
        lane, each = first(each), each & (each - 1)
        for i in range(b.model.states):
            if b.y[i, lane] > 0 and b.y_new[i, lane] < -b.tolerance[i, lane]:
                load_probe(b, lane)
                b.probe.y[i] = 0.0
                evaluate(b.probe.frame, spread(b.lanes.time[0, lane]), b.probe.y, b.probe.rates)
                found |= (b.probe.rates[i, 0] >= 0) << lane
    return found


@seldom
def tend(b: Block, moved: Lanes) -> int:
    """Adjust and take note after a step. Returns the lanes that have grown past all bounds."""
    negative = resurfaced = huge = lifted = 0
    unhurried = b.lanes.step[0] > 1e-8 * b.lanes.time[0]
    for i in range(b.model.states):
        y, floor = b.y[i], b.floor[i]
        # Holding a state just above 0, not at it, lets a wave come back and be noticed.
        held = where(floor > DEEPEST, 0.0, 1e-20 * DEEPEST)
        too_low = moved & (y < held) & (y > -b.tolerance[i])
        y, lifted = where(too_low, held, y), lifted | bits(too_low)
        b.y[i] = y
        b.floor[i] = where(moved & (abs(y) > b.lanes.newborn_floor[0]), DEEPEST, floor)
        still_sunk = where(y < TINY, b.sunk[i], 0.0)
        b.sunk[i] = where(moved, where(abs(y) + floor < 2 * DEEPEST, 1.0, still_sunk), b.sunk[i])
        negative, huge = negative | bits(y < 0), huge | bits(abs(y) > HUGE)
        # A refill passes this size in no time; only growth from the bottom takes a while.
        resurfaced |= bits((b.sunk[i] > 0) & (y > 1e-200) & unhurried)
    if lifted:
        fresh = b.k + b.model.stage_rows
        evaluate(b.frame, b.lanes.time[0], b.y, fresh)
        for i in range(b.model.stage_rows):
            b.k[i] = where(mask_of(lifted), fresh[i], b.k[i])
    each = bits(moved) & (negative | resurfaced)
    while each:
        lane, each = first(each), each & (each - 1)
        b.remarks[lane] |= WENT_NEGATIVE * (negative >> lane & 1)
        b.remarks[lane] |= RESURFACED * (resurfaced >> lane & 1)
    return huge & bits(moved)
