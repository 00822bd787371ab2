"""The tips and corners of a sampled surface.

A cone point with the angle defect K costs a field an energy of the first order in K, and the same curvature spread over
a few cells costs far less. So a sample keeps a tip that is *resolved*: the curvature within a cell or a few stands
alone, on a surface that is nearly flat for as far again. Sampling may have rounded it, as marching cubes does.

With a window phi that is 1 within the radius r and 0 beyond 2 r, the curvature is K = sum_j phi_j delta_j. It
stands alone if the curvature in each of two rings around has small moments of the orders 0, 1 and 2. Noise cancels
in those, and the curvature of a smooth surface, a crease or a bump does not. Its tangent planes also meet near it.

A rounded tip is made sharp by moving its curvature to one vertex. The angles there still sum to about 2 pi. But a
small disc about it then costs a field u the energy K |u|^2, as one about the tip of a true cone does.
"""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...surface.connectivity import Connectivity
from ...surface.folds import dot, unit
from ...surface.nearby import Nearby
from ...surface.thin import shared_out
from ...surface.triangles import angles, areas
from ...surface.triangulation import Triangulation
from .flows import least_flows

SCALES = [(0.2, 0), (1.25, 4), (2.0, 9), (3.0, 20), (4.0, 36)]
"""The radii r that are tried, in median edges, each with the steps of diffusion that find peaks of that width."""
DEFECTS = np.radians(5), np.radians(250)
"""A blunter tip moves no eigenvalue by a percent. A sharper one cannot be told from the end of a finger."""
ALONE = 0.2
"""Each moment of the curvature around a tip is below this share of K."""
CUT_OFF = 2.4
"""Sampling cuts at most so many median edges off a tip. One that lacks more is round."""
NOTABLE = 0.01
"""A tip has this share of the surface's absolute curvature. Amid more, it is one of a scan's many spikes."""
BATCH = 500
"""So many vertices are tested at once."""


class Tip(NamedTuple):
    """A vertex that stands for a cone point."""

    vertex: int
    radius: float
    """That of the window whose curvature is the tip's."""
    rounded: bool
    """Whether that curvature lies on several vertices, and not nearly all on this one."""


def _window(ratios: np.ndarray) -> np.ndarray:
    """phi, from the ``ratios`` of distances to its radius."""
    return np.sin(np.pi / 2 * ratios.clip(1, 2)) ** 2 * (ratios < 2)


def resolved_tips(cells: Triangulation, defects: np.ndarray, scales: slice, alone: float = ALONE) -> list[Tip]:
    """Find the tips of a sample.

    :arg cells: flat triangles in space.
    :arg defects: the curvature of each vertex.
    :arg scales: which of ``SCALES`` to try.
    :arg alone: the share of K that the moments around a tip may have.
    """
    vertices, edges = np.asarray(cells.vertices), cells.connectivity.edges
    least = max(DEFECTS[0], NOTABLE * abs(defects).sum())
    lengths = np.linalg.norm(vertices[edges[:, 0]] - vertices[edges[:, 1]], axis=1)
    h = float(np.median(lengths))
    # Long edges, as a decimator leaves on flat faces, do not join neighbours.
    short = edges[lengths < 3 * h]
    links = sparse.csr_array((np.ones(short.size), (short.ravel(), short[:, ::-1].ravel())), shape=(len(vertices),) * 2)
    links += sparse.eye_array(len(vertices))
    counts = links.sum(axis=0)
    on_boundary = np.isin(np.arange(len(vertices)), cells.connectivity.boundary_edges)
    nearby = Nearby(vertices)

    tips: list[Tip] = []
    taken = np.zeros(len(vertices), dtype=bool)
    diffused, done = defects, 0
    for scale, steps in SCALES[scales]:
        for _ in range(steps - done):
            diffused = links @ (diffused / counts)
        done, radius = steps, scale * h
        heights = abs(diffused) / counts
        highest = heights >= np.maximum.reduceat(heights[links.indices], links.indptr[:-1])
        # A point's curvature diffuses over about 3 vertices in each step.
        peaks = np.flatnonzero(highest & ~on_boundary & (abs(diffused) * (1 + 3 * steps) > least))
        radii = radius + np.arange(3) * (radius + h) / 2
        for some in np.split(peaks, np.arange(0, len(peaks), BATCH))[1:]:
            curvatures = _lone_curvatures(defects, vertices, some, radii, nearby, alone)
            for vertex in some[(least < curvatures) & (curvatures < DEFECTS[1])]:
                if not taken[vertex] and (not steps or _cut_off(cells, vertex, radius) < CUT_OFF * h):
                    taken[nearby.within(vertices[vertex], 2 * radii[-1])] = True
                    tips.append(Tip(int(vertex), radii[-1], steps > 0))
    return tips


def _cut_off(cells: Triangulation, vertex: int, radius: float) -> float:
    """How far a vertex is from the apex of the cone that lies between 1.5 and 3 times a ``radius`` from it.

    All the tangent planes of a cone pass through its apex, which least squares thus find.
    """
    offsets = cells.corners - np.asarray(cells.vertices)[vertex]
    distances = np.linalg.norm(offsets, axis=2)
    ring = (distances.max(axis=1) > 1.5 * radius) & (distances.min(axis=1) < 3 * radius)
    normals = cells.folds.normals[ring] * np.sqrt(np.minimum(areas(offsets[ring]), radius**2))[:, None]
    return float(np.linalg.norm(np.linalg.lstsq(normals, dot(normals, offsets[ring, 0]))[0]))


def _lone_curvatures(
    defects: np.ndarray, vertices: np.ndarray, peaks: np.ndarray, radii: np.ndarray, nearby: Nearby, alone: float
) -> np.ndarray:
    """abs(K) at each of some ``peaks``, or 0 unless it stands alone in the windows of three rising ``radii``."""
    found = nearby.within(vertices[peaks], 2 * radii[-1])
    counts = np.fromiter(map(len, found), np.int64)
    others = np.fromiter(chain.from_iterable(found), np.int64)
    offsets = vertices[others] - vertices[peaks].repeat(counts, axis=0)
    inner, *outer = _window(np.linalg.norm(offsets, axis=1) / radii[:, None]) * defects[others]
    d = unit(offsets)
    products = np.column_stack([np.ones(len(d)), d, (d[:, :, None] * d[:, None]).reshape(-1, 9)])

    def sums(weights: np.ndarray) -> np.ndarray:
        return sparse.csr_array((weights, np.arange(len(d)), np.append(0, counts.cumsum()))) @ products

    curvatures = abs(sums(inner)[:, 0])
    for ring in np.diff([inner, *outer], axis=0):
        for moment in np.split(sums(ring), [1, 4], axis=1):
            curvatures *= np.linalg.norm(moment, axis=1) < alone * curvatures
    return curvatures


def gathering_form(cells: Triangulation, form: np.ndarray, tips: Sequence[Tip]) -> np.ndarray:
    """What to add to a 1-form (triangles, 6) on flat ``cells``, so that its curvature at the ``tips`` is theirs."""
    result = np.zeros_like(form)
    vertices = np.asarray(cells.vertices)
    for vertex, radius, _ in tips:
        phi = _window(np.linalg.norm(vertices - vertices[vertex], axis=1) / radius)
        near = np.flatnonzero(phi[cells.faces].any(axis=1))
        parts = Connectivity(cells.faces[near]).parts  # the far side of a thin wall is another
        near = near[parts == parts[np.any(cells.faces[near] == vertex, axis=1).argmax()]]
        faces, corners = cells.faces[near], cells.corners[near]
        sources = phi[faces].max(axis=1) * (form[near, :3] - form[near, 3:]).sum(axis=1)
        at_tip = faces == vertex
        arcs = at_tip * shared_out(-sources.sum(), angles(corners), partial(np.sum, where=at_tip))
        result[near] += np.hstack([arcs, least_flows(Connectivity(faces), corners, sources + arcs.sum(axis=1))])
    return result
