"""The main loop of runs by chance. It is compiled apart, when it is first needed."""

from epimedia.engine.kernel import methods, runs
from epimedia.engine.kernel.chance import dice, direct, hazards, reactions
from epimedia.engine.kernel.lanes import where
from epimedia.engine.kernel.memory import block_at
from epimedia.engine.kernel.runs import RUNNING


def advance(address: int, budget: int) -> int:
    """As `kernel.driver.advance`."""
    b, waiting = block_at(address), True
    while True:
        if waiting and b.flags[RUNNING] != runs.ALL_LANES:
            waiting = runs.fill(b)
            fresh = b.lanes.hazard[0] == runs.UNDRAWN
            b.lanes.hazard[0] = where(fresh, dice.exponential(b, fresh), b.lanes.hazard[0])
        if not b.flags[RUNNING] or budget <= 0:
            return 1 if b.flags[RUNNING] else 0
        if b.model.reactions.is_steady and not b.batch.leap:
            budget -= direct.advance(b)
        elif not reactions.retire_improper(b):
            hazards.prepare(b)
            budget -= methods.attempt(b)
            budget -= hazards.conclude(b)
