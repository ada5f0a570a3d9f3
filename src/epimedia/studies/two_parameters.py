"""The whole map over two parameters: its curves, and the regions between them."""

from collections.abc import Callable
from functools import partial

import numpy as np

from epimedia.dynamics.branches.atlas import Atlas
from epimedia.dynamics.branches.plane import Plane, lines_across
from epimedia.dynamics.branches.seeds import searched_at
from epimedia.dynamics.diagram import Diagram
from epimedia.dynamics.family import Family
from epimedia.dynamics.orbits.propagator import Propagator
from epimedia.dynamics.orbits.scene import Scene, Steady, scene_at
from epimedia.dynamics.orbits.survey import MOST_STATES
from epimedia.dynamics.reproduction.disease_free import NoR0
from epimedia.dynamics.reproduction.periodic import Invasion
from epimedia.dynamics.reproduction.threshold import threshold_curves
from epimedia.dynamics.structure import conserved_totals
from epimedia.engine.solve import Array
from epimedia.studies.axis import axis_for
from epimedia.studies.regions import Map, map_of


def two_parameters(
    family: Family, box: Array, regions: bool, seed: int
) -> tuple[Diagram, Map | None]:
    start, random = family.start_within(box), np.random.default_rng(seed)
    plane = Plane(family, box, random) if family.period is None else None
    diagram = plane.diagram() if plane else _seasonal(family, box, start)
    if not regions:
        return diagram, None
    if len(family.names) > MOST_STATES:
        diagram.warnings.append(f"regions are not named in a model of over {MOST_STATES} states")
        return diagram, None

    typical = plane.atlas.typical if plane else np.where(start, abs(start), abs(start).sum() or 1)
    propagator = Propagator(family, typical)
    scenes: Callable[[Array], Scene] = partial(scene_at, propagator)
    if plane and not plane.is_solvable:
        scenes = partial(_searched_scene, propagator, plane.atlas, random)
    axes = {
        p.name: axis_for(low, high, [curve.parameters[p.name] for curve in diagram.branches])
        for p, (low, high) in zip(family.parameters, box.T, strict=True)
    }
    found = map_of(scenes, axes, diagram.branches, seed)
    if any(region.approximate for region in found.regions):
        diagram.notes.append(
            "Some borders are none of the computed curves, and are placed between sample points. "
            "Vary one parameter across such a border to see what happens there."
        )
    return diagram, found


def _searched_scene(
    propagator: Propagator, atlas: Atlas, random: np.random.Generator, parameters: Array
) -> Scene:
    field = atlas.family.at(parameters)
    steady = [
        Steady(x.state, x.stable, np.concatenate(x.spectra).tolist(), x.sheet.face.in_continuum)
        for x in searched_at(atlas, parameters, random)
    ]
    return Scene(propagator, parameters, field, conserved_totals(field), steady)


def _seasonal(family: Family, box: Array, start: Array) -> Diagram:
    diagram = Diagram(notes=["With seasons, the only curve that is followed is that of R0 = 1."])
    if family.infected:
        try:
            diagram.branches += threshold_curves(Invasion(family, start), box, lines_across(box))
        except NoR0 as reason:
            diagram.warnings.append(f"there is no curve of R0 = 1, since {reason}")
    return diagram
