"""Traced equilibria as branches and points, in the user's names and units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epimedia.dynamics.branches.crossings import Found
from epimedia.dynamics.branches.sheet import Rest
from epimedia.dynamics.branches.tracer import MOST_BRANCHES, Tracer
from epimedia.dynamics.continuation.ends import End
from epimedia.dynamics.continuation.trail import Trail
from epimedia.dynamics.diagram import Branch, Diagram, SpecialPoint, branch_ends, columns, named


def diagram_of(tracer: Tracer) -> Diagram:
    family = tracer.atlas.family
    diagram = Diagram(
        [
            _branch(tracer, trail)
            for trail in tracer.trails
            if trail.steps or any(end.is_early for end in trail.ends)
        ],
        [_point(found) for found in tracer.found],
    )
    if any(trail.stations[0].local.sheet.face.in_continuum for trail in tracer.trails):
        diagram.notes.append(
            "The equilibria form a continuum. Only the point that the initial values lead to "
            "without infection is followed, and its stability is that across the continuum."
        )
    if lost := [seed for seed in tracer.unfollowed if not seed.in_continuum or not tracer.trails]:
        where = {**family.named(lost[0].parameters), **named(family.names, lost[0].state)}
        diagram.warnings.append(
            f"the equilibrium at {', '.join(f'{name} = {x:.6g}' for name, x in where.items())} is "
            "not followed, since the equations are singular or not smooth there"
        )
    if len(tracer.trails) >= MOST_BRANCHES:
        diagram.warnings.append(f"only the first {MOST_BRANCHES} branches are followed")
    return diagram


def kind_of(rests: Sequence[Rest]) -> str:
    sheet = rests[0].sheet
    present = np.any([rest.state != 0 for rest in rests], axis=0)
    return "sliding" if sheet.piece.weights else sheet.family.kind(present)


def is_threshold(rest: Rest) -> bool:
    """Whether the zero eigenvalue is that of infection, at a state that attracts without it."""
    family, (within, across) = rest.sheet.family, rest.spectra
    infected = family.is_infected[rest.sheet.zero]
    if infected.sum() < len(family.infected) or not family.infected or (within.real > 0).any():
        return False
    own, others = (
        np.linalg.eigvals(rest.across[some][:, some]).real.max(initial=-np.inf)
        for some in (infected, ~infected)
    )
    return bool(others < own and abs(across.real).argmin() == 0)


def place_of(rest: Rest, type_: str) -> SpecialPoint:
    family = rest.sheet.family
    parameters, state = family.named(rest.parameters), named(family.names, rest.state)
    return SpecialPoint(type_, parameters, state, kind_of([rest]))


def _point(found: Found) -> SpecialPoint:
    point, hopf = place_of(found.rest, found.type), found.hopf
    if hopf:
        return replace(point, omega=hopf.omega, l1=hopf.l1, criticality=hopf.criticality)
    if found.type == "fold":
        return replace(point, at_switch=found.at_switch)
    r0_is_one = found.is_across and is_threshold(found.rest)
    return replace(point, direction=found.direction, r0_is_one=r0_is_one)


def _branch(tracer: Tracer, trail: Trail[Rest]) -> Branch:
    family, rests = tracer.atlas.family, [station.local for station in trail.stations]
    kind, ends = kind_of(rests), trail.ends
    meetings = [found.rest for found in tracer.found if found.type == "branch-point"]
    for k in (k for k in (0, -1) if ends[k] is End.BRANCH_POINT):
        rests[k] = next((x for x in meetings if tracer.is_same_place(x, rests[k], 1e-4)), rests[k])
    if rests[0].parameters[0] > rests[-1].parameters[0]:
        rests, ends = rests[::-1], ends[::-1]
    parameters = columns(list(map(str, family.parameters)), [rest.parameters for rest in rests])
    special = [found.rest for found in tracer.found if not found.at_switch]
    return Branch(
        "equilibrium",
        kind,
        parameters,
        columns(family.names, [rest.state for rest in rests]),
        branch_ends(ends, parameters),
        stable=tuple(_stable(rest, rest in special or _is_blurred(tracer, rest)) for rest in rests),
        eigenvalues=tuple(
            tuple(np.sort(np.concatenate(rest.spectra))[::-1].tolist()) for rest in rests
        ),
    )


def _is_blurred(tracer: Tracer, rest: Rest) -> bool:
    is_near = tracer.line.is_near_zero(rest.parameters, 1e-8)
    return is_near and abs(rest.growth.max()) < 1e-8 * rest.fastest


def _stable(rest: Rest, is_special: bool) -> bool | None:
    """At a special point the leading eigenvalue is 0, whichever way it was rounded."""
    is_critical = is_special and abs(rest.growth).argmin() in np.flatnonzero(
        rest.growth == rest.growth.max()
    )
    return None if is_critical else rest.stable
