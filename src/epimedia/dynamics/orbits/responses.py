"""How the end of each segment responds to its node, its duration and the parameter."""

from dataclasses import dataclass

import numpy as np

from epimedia.dynamics.orbits.mesh import Mesh
from epimedia.engine.solve import Array

# Against each unknown's size: a change that is differenced, and one that is carried exactly.
_NUDGE, _PUSH = 3e-6, 0.02


@dataclass(frozen=True, eq=False)
class Responses:
    """In coordinates, with the segments along the first axis."""

    ends: Array
    blocks: Array
    by_duration: Array  # of its logarithm; with seasons, the last axis is empty
    by_parameter: Array
    is_kinked: bool = False  # a node is so near a discontinuity that differences straddle it


def responses(mesh: Mesh, u: Array) -> Responses:
    if mesh.chart.propagator.is_smooth:
        found = _variational(mesh, u)
        # The slope of a term such as sqrt(I) is undefined where I is absent, and does not matter.
        if np.isfinite(found.blocks.sum() + found.by_parameter.sum()) or not len(mesh.chart.zero):
            return found
    found, bend = _differenced(mesh, u, _NUDGE)
    # Near a graze, or a node near a switch, the flow curves sharply and needs a finer nudge.
    return found if bend < 2e-4 else _differenced(mesh, u, _NUDGE / 10)[0]


def _variational(mesh: Mesh, u: Array) -> Responses:
    chart, given, size = mesh.chart, mesh.segments(u), len(mesh.units)
    step = _parameter_size(mesh, u) * np.eye(len(u))[-1]
    nearby = mesh.segments(u + _NUDGE * np.array([step, -step]))
    changes = [np.zeros((size + 1, *part.shape)) for part in given]
    changes[0][:-1] = _PUSH * mesh.units[:, None, None] * chart.displacements(given[0])
    for change, (ahead, behind) in zip(changes, nearby, strict=True):
        change[-1] = _PUSH * (ahead - behind) / (2 * _NUDGE)
    ends, moves = chart.propagator.responses(given, changes, mesh.exacting)
    sizes = _PUSH * np.append(mesh.units, step[-1])
    slopes = np.moveaxis(moves[..., chart.own] * chart.slopes(ends), 0, -1) / sizes
    by_duration = np.zeros((mesh.count, size, 0))
    if mesh.phases is None:
        rates = chart.propagator.rates(ends[0], given[1])[:, chart.own]
        by_duration = (given[3][:, None] * rates * chart.slopes(ends[0]))[..., None]
    return Responses(chart.coordinates(ends[0]), slopes[..., :-1], by_duration, slopes[..., -1:])


def _differenced(mesh: Mesh, u: Array, nudge: float) -> tuple[Responses, float]:
    """And how far from straight they are. Differences of the engine's runs include their jumps."""
    size, last_node = len(mesh.units), mesh.nodes(u).size
    nudges = nudge * np.array([*mesh.units, *[1] * (mesh.phases is None), _parameter_size(mesh, u)])
    # A segment depends on its own node and duration alone, so all are nudged at once.
    moves = np.zeros((len(nudges), len(u)))
    for k in range(size):
        moves[k, k:last_node:size] = nudges[k]
    moves[size:-1, last_node:-1], moves[-1, -1] = nudge, nudges[-1]
    ends = mesh.ends(u + np.vstack([np.zeros(len(u)), moves, -moves]))
    ahead, behind = np.split(ends[1:], 2)
    slopes = np.moveaxis(ahead - behind, 0, -1) / (2 * nudges)
    rise, bend = (
        (abs(x) / mesh.units).max(axis=(0, 2), initial=0)
        for x in (ahead - behind, ahead + behind - 2 * ends[0])
    )
    curved = float((bend / (rise + nudge)).max())
    parts = slopes[..., :size], slopes[..., size:-1], slopes[..., -1:]
    return Responses(ends[0], *parts, is_kinked=curved > 1e-2), curved


def _parameter_size(mesh: Mesh, u: Array) -> float:
    low, high = mesh.line.box[:, 0]
    return max(abs(u[-1]), (high - low) * (1e-6 if low * high == 0 else low * high < 0))
