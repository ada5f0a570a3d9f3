"""A candidate for a periodic orbit: how well it closes, and its multipliers."""

from functools import cached_property

import numpy as np

from epimedia.dynamics.orbits.floquet import multipliers, without_flow
from epimedia.dynamics.orbits.mesh import Mesh
from epimedia.dynamics.orbits.responses import responses
from epimedia.engine.solve import Array

TRIVIAL_ERROR = 1e-6
NEUTRAL = 1e-7  # a multiplier this near the unit circle cannot be placed on either side
_TRACE = 1e-80  # of an absent state, too small to feel any nonlinear term


class Loop:
    """The segments from the nodes in `u`, and how their ends respond to each unknown."""

    def __init__(self, mesh: Mesh, u: Array) -> None:
        self.mesh, self.u, self.nodes = mesh, u, mesh.nodes(u)
        self.parameters, self.responses = mesh.line.parameters(u[-1]), responses(mesh, u)
        self.gaps = self.responses.ends - np.roll(self.nodes, -1, axis=0)
        self.blocks = self.responses.blocks

    @cached_property
    def states(self) -> Array:
        return self.mesh.chart.states(self.nodes, self.parameters)

    @cached_property
    def times(self) -> Array:
        """Of the nodes, with the first again at the end."""
        _, _, starts, lengths = self.mesh.segments(self.u)
        return np.append(starts, starts[-1] + lengths[-1])

    @property
    def period(self) -> float:
        if seasons := self.mesh.seasons:
            return seasons * float(self.mesh.chart.propagator.period(self.parameters))
        return float(self.times[-1])

    @property
    def start(self) -> Array:
        """A point on the orbit. With seasons it is that at time 0, after any event then."""
        if self.mesh.phases is None:
            return self.states[0]
        return self.mesh.states_at(self.u, np.array([1e-12 * self.period]))[0]

    @cached_property
    def scaled_blocks(self) -> Array:
        return self.blocks * self.mesh.units / self.mesh.units[:, None]

    @cached_property
    def velocities(self) -> Array:
        """At each node. Where the orbit slides, they are not the model's rates."""
        chart, lengths = self.mesh.chart, np.diff(self.times)[:, None]
        measured = np.roll(self.responses.by_duration[..., 0] / lengths, 1, axis=0)
        rates = chart.propagator.rates(self.states, self.parameters)
        exact = rates[:, chart.own] * chart.slopes(self.states)
        allowed = 1e-2 * abs(exact) + 1e-4 * self.mesh.units / np.roll(lengths, 1, axis=0)
        is_sliding = (abs(measured - exact) > allowed).any(axis=1, keepdims=True)
        return np.where(is_sliding & chart.propagator.family.field.has_switches, measured, exact)

    @cached_property
    def _floquet(self) -> tuple[Array, float | None]:
        if self.mesh.phases is not None:
            return multipliers(self.scaled_blocks), None
        blocks, trivial, _ = without_flow(self.scaled_blocks, self.velocities / self.mesh.units)
        return multipliers(blocks), trivial

    @property
    def trivial(self) -> float | None:
        return self._floquet[1]

    @cached_property
    def blocks_across(self) -> Array:
        """How each segment multiplies a trace of the absent states, against their typical sizes."""
        propagator, zero = self.mesh.chart.propagator, self.mesh.chart.zero
        if not len(zero):
            return np.zeros((self.mesh.count, 0, 0))
        x, parameters, starts, lengths = self.mesh.segments(self.u)
        trace, seeded = _TRACE * propagator.typical[zero], np.repeat(x[None], len(zero), axis=0)
        # None is left at 0, where the solver's tolerance is not relative.
        seeded[..., zero] = (np.eye(len(zero)) + 1e-14)[:, None, :] * trace
        return np.moveaxis(
            propagator.ends(seeded, parameters, starts, lengths)[..., zero] / trace, 0, -1
        )

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """The multipliers within the face, less the trivial one, and those across it."""
        return self._floquet[0], multipliers(self.blocks_across)

    @cached_property
    def growth(self) -> Array:
        return np.log(np.clip(abs(np.concatenate(self.spectra)), 1e-5, 1e20))

    @property
    def stable(self) -> bool | None:
        noise = max(NEUTRAL, 10 * abs((self.trivial or 1) - 1))
        if (self.growth > noise).any():
            return False
        return True if (self.growth < -noise).all() else None

    @property
    def is_neutral(self) -> bool:
        """Whether it may be one of a continuum of cycles, which Newton's method cannot pin down."""
        return self.mesh.phases is None and bool((abs(self.spectra[0] - 1) < 1e-6).any())

    @property
    def is_reliable(self) -> bool:
        error = 0 if self.trivial is None else abs(self.trivial - 1)
        return (
            error < TRIVIAL_ERROR
            and not self.responses.is_kinked
            and not np.isnan(self.growth).any()
        )

    def mismatch_after(self, share: float) -> float:
        """How far the orbit is from repeating after this share of its period."""
        later = self.mesh.states_at(self.u, self.times[:-1] + share * self.period)
        return float(abs((self.mesh.chart.coordinates(later) - self.nodes) / self.mesh.units).max())

    @cached_property
    def asymmetry(self) -> float:
        """0 at a Hopf point, and where the orbit is one of half the period, run twice."""
        return 1.0 if (self.mesh.seasons or 0) % 2 else self.mismatch_after(0.5)
