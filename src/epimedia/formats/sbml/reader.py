"""An SBML file to a draft of its model."""

from sympy import Expr, S, Symbol

from epimedia.formats.draft import Draft, Item
from epimedia.formats.formulas import bounded
from epimedia.formats.imported import Imported
from epimedia.formats.sbml.document import parsed, words
from epimedia.formats.sbml.events import read_events, schedule
from epimedia.formats.sbml.mathml import RateOf
from epimedia.formats.sbml.quantities import Quantities
from epimedia.formats.sbml.reactions import Reactions
from epimedia.formats.sbml.scope import Scope
from epimedia.formats.sbml.units import time_unit_of
from epimedia.model.algebra import rewrite
from epimedia.model.calculus import along
from epimedia.model.faults import Fault
from epimedia.model.functions import TIME


def read(file: Imported) -> tuple[Draft, str | None]:
    document, stored = parsed(file)
    model, draft = document.getModel(), Draft(file)
    draft.header = {
        "name": " ".join(model.getName().split()) or model.getId(),
        "description": words(model) or words(document),
        "time_unit": time_unit_of(model),
    }
    scope = Scope(model, draft)
    quantities, reactions = Quantities(scope), Reactions(scope)
    events = read_events(scope, quantities)
    reactions.add_flows(quantities)
    quantities.add_values()
    draft.events = {event.name: event.jump for event in events}
    _write_out_rates(draft)
    quantities.refuse_missing_values()
    schedule(draft, events)
    if not draft.flows and not draft.equations:
        _add_clock(draft, model.getLine())
    if model.getNumConstraints():
        draft.warnings.append("its constraints are not checked")
    return draft, stored


def _write_out_rates(draft: Draft) -> None:
    """Replace each rateOf."""
    rates: dict[Symbol, Expr | None] = {TIME: S.One}
    done: dict[Expr, Expr] = {}

    def rate_of(symbol: Symbol) -> Expr:
        if symbol not in rates:
            rates[symbol] = None
            rule = draft.rules.get(symbol.name)
            rates[symbol] = plain(RateOf(rule.tree) if rule else draft.rate(symbol.name))
        if (rate := rates[symbol]) is None:
            raise Fault(f"the rate of '{symbol}' depends on itself, which is an algebraic rule")
        return rate

    def replaced(node: Expr) -> Expr:
        if not isinstance(node, RateOf):
            return node
        return bounded(along(node.args[0], {x: rate_of(x) for x in node.free_symbols}))

    def plain(tree: Expr) -> Expr:
        return bounded(rewrite(tree, replaced, done))

    draft.rewrite(plain)


def _add_clock(draft: Draft, line: int) -> None:
    """A model needs something that changes. One with no equations has only its values to show."""
    name = draft.namer.fresh("clock")
    draft.shown += [*draft.starts, *draft.rules]
    draft.states.append(name)
    draft.starts[name] = Item(S.Zero, line, "time, since the file has no differential equation")
    draft.equations[name] = Item(S.One, line)
