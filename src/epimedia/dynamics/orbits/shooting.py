"""The equations of multiple shooting, as a curve to follow."""

from dataclasses import dataclass

import numpy as np

from epimedia.dynamics.continuation.curve import Curve
from epimedia.dynamics.orbits.loop import NEUTRAL, Loop
from epimedia.engine.solve import Array

_STRIDE = 0.25  # the longest step, against each unknown's size


@dataclass(frozen=True, eq=False)
class Closure:
    """A loop's equations, linearised."""

    loop: Loop
    shooting: "Shooting"

    @property
    def residual(self) -> Array:
        return self.shooting.with_gauge(self.loop.gaps, self.loop.u)

    @property
    def jacobian(self) -> Array:
        """Not kept, since a branch holds many of these and the blocks are far smaller."""
        loop, (count, size) = self.loop, self.loop.nodes.shape
        k, by_nodes = np.arange(count), np.zeros((count, size, count, size))
        by_nodes[k, :, k] = loop.blocks
        by_nodes[k, :, (k + 1) % count] -= np.eye(size)
        by_durations = np.zeros((count, size, count, loop.responses.by_duration.shape[-1]))
        by_durations[k, :, k] = loop.responses.by_duration
        rows, by_parameter = count * size, loop.responses.by_parameter
        top = np.hstack(
            [
                by_nodes.reshape(rows, rows),
                by_durations.reshape(rows, len(self.shooting.gauge)),
                by_parameter.reshape(rows, 1),
            ]
        )
        return np.vstack([top, self.shooting.gauge])


class Shooting(Curve[Closure]):
    """The orbits near `centre`.

    Without seasons each node could slide along the orbit. It is held where it has moved least
    from `centre`: on a section where the orbit is fast, and at its time where it is slow.
    """

    precision, noise, steady = 1e-9, 1e-4, 0.05
    edge = 1e-4

    def __init__(self, centre: Loop) -> None:
        self.centre, self.mesh, self.box = centre, centre.mesh, centre.mesh.line.box
        mesh, nodes = self.mesh, centre.nodes
        # A trough of many decades deepens by many decades in a step.
        depth = np.where(mesh.chart.is_log, nodes.max(axis=0) - nodes, 0)
        self.depth_units = mesh.units * np.maximum(1, 0.4 * depth)
        durations = np.ones(len(centre.u) - nodes.size - 1)
        self._scale = _STRIDE * np.sqrt(mesh.count) * np.append(self.depth_units, durations)
        self.gauge = np.zeros((len(durations), len(centre.u)))
        if mesh.phases is None:
            lengths = np.diff(centre.times)
            for k, row in enumerate(self.gauge):
                mesh.nodes(row)[k] = centre.velocities[k]
                row[nodes.size + k] = -1 / lengths[k]
                row[nodes.size + (k - 1) % mesh.count] = 1 / lengths[k - 1]
            self.gauge[:, :-1] /= self._scale**2

    def with_gauge(self, gaps: Array, u: Array) -> Array:
        return np.append(gaps, self.gauge @ (u - self.centre.u))

    def linearised(self, u: Array) -> Closure:
        is_centre = np.array_equal(u, self.centre.u)
        return Closure(self.centre if is_centre else Loop(self.mesh, u), self)

    def residual(self, u: Array) -> Array:
        return self.with_gauge(self.mesh.ends(u) - np.roll(self.mesh.nodes(u), -1, axis=0), u)

    def scale(self, u: Array) -> Array:
        return np.append(self._scale, 2 * self.mesh.line.scale(u[-1:]))

    def watched(self, local: Closure) -> Array:
        growth = local.loop.growth
        # The power makes steps stop short of a Hopf point, past which the branch repeats itself.
        return np.append(np.where(abs(growth) > 10 * NEUTRAL, growth, 0), local.loop.asymmetry**3)
