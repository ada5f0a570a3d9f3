"""The whole map over two parameters: its curves, and the regions between them."""

import numpy as np

from epimedia.dynamics.branches.plane import Plane, lines_across
from epimedia.dynamics.diagram import Diagram
from epimedia.dynamics.family import Family
from epimedia.dynamics.orbits.propagator import Propagator
from epimedia.dynamics.orbits.survey import MOST_STATES
from epimedia.dynamics.reproduction.disease_free import NoR0
from epimedia.dynamics.reproduction.periodic import Invasion
from epimedia.dynamics.reproduction.threshold import threshold_curves
from epimedia.engine.solve import Array
from epimedia.studies.axis import axis_for
from epimedia.studies.regions import Map, map_of


def two_parameters(
    family: Family, box: Array, regions: bool, seed: int
) -> tuple[Diagram, Map | None]:
    start = family.start_within(box)
    if family.period is None:
        plane = Plane(family, box, np.random.default_rng(seed))
        diagram, typical = plane.diagram(), plane.atlas.typical
    else:
        diagram, typical = (
            _seasonal(family, box, start),
            np.where(start, abs(start), abs(start).sum() or 1),
        )
    if not regions:
        return diagram, None
    if len(family.names) > MOST_STATES:
        diagram.warnings.append(f"regions are not named in a model of over {MOST_STATES} states")
        return diagram, None
    first, second = (
        axis_for(box[0, k], box[1, k], [curve.parameters[p.name] for curve in diagram.branches])
        for k, p in enumerate(family.parameters)
    )
    found = map_of(Propagator(family, typical), (first, second), diagram.branches, seed)
    if any(region.approximate for region in found.regions):
        diagram.notes.append(
            "Some borders are none of the computed curves, and are placed between sample points. "
            "Vary one parameter across such a border to see what happens there."
        )
    return diagram, found


def _seasonal(family: Family, box: Array, start: Array) -> Diagram:
    diagram = Diagram(notes=["With seasons, the only curve that is followed is that of R0 = 1."])
    if family.infected:
        try:
            diagram.branches += threshold_curves(Invasion(family, start), box, lines_across(box))
        except NoR0 as reason:
            diagram.warnings.append(f"there is no curve of R0 = 1, since {reason}")
    return diagram
