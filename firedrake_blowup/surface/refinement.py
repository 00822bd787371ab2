"""Cutting the triangles of a surface smaller, without changing which surface is meant.

Uniform refinement quarters each triangle at the midpoints of its sides. Local refinement is longest-edge bisection
(Rivara, 1984): a triangle with a halved side also has its longest side halved, and is cut there first. That leaves no
hanging vertex, and keeps the angles away from 0. Flat needles are cut across instead. New vertices lie on the true
shape, and each triangle records its place in the unrefined surface.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import check_integer
from .connectivity import NEXT, PREVIOUS
from .surface import Surface
from .triangulation import Lineage

MAX_TRIANGLES = 25_000_000
SHORTEST_SIDE = 1e-10
"""Grading cuts no side below this share of the coordinates, whose rounding would spoil the cells' shape."""

# The children of a triangle, among its corners 0, 1, 2 and the midpoints 3, 4, 5 of the sides opposite them.
QUARTERS = [(0, 5, 4), (5, 1, 3), (4, 3, 2), (3, 4, 5)]
BISECTIONS = {  # by which sides are halved, where side 0 is the longest
    (False, False, False): [(0, 1, 2)],
    (True, False, False): [(0, 1, 3), (0, 3, 2)],
    (True, True, False): [(0, 1, 3), (0, 3, 4), (4, 3, 2)],
    (True, False, True): [(0, 5, 3), (5, 1, 3), (0, 3, 2)],
    (True, True, True): QUARTERS,
}


def refined_size(triangles: int, times: int) -> int:
    """The number of triangles after so many quarterings.

    :raises ValueError: if ``times`` is no whole number, is negative, or gives more than ``MAX_TRIANGLES``.
    """
    check_integer("refine", times, 0, max(int(np.log(MAX_TRIANGLES / triangles) / np.log(4)), 0))
    return triangles * 4**times


def refined(surface: Surface, times: int) -> Surface:
    """Split each triangle of a surface in four, ``times`` times."""
    refined_size(len(surface.faces), times)
    for _ in range(times):
        size = len(surface.faces)
        surface = _children(surface, np.arange(size).repeat(4), np.tile(QUARTERS, (size, 1)))
    return surface


def side_lengths(surface: Surface) -> np.ndarray:
    """The length of each side within the root's flat or geodesic triangle. Shape (triangles, 3)."""
    return surface.geometry.side_lengths(*surface.triangulation.ancestry[1:])


def shortest_side(surface: Surface) -> float:
    """The length that ``SHORTEST_SIDE`` stands for on a surface."""
    return SHORTEST_SIDE * abs(surface.root.corners).max()


def bisected(surface: Surface, sides: np.ndarray, first: np.ndarray | None = None) -> tuple[Surface, np.ndarray]:
    """Halve the marked sides, and the longest side of each triangle that is cut, which keeps the angles bounded.

    :arg surface: the surface to refine.
    :arg sides: whether to halve the side opposite each corner. Shape (triangles, 3).
    :arg first: for each triangle, the side to halve first in place of its longest. The angles may then shrink.
    :returns: the refined surface, and the parent of each of its triangles.
    """
    longest = side_lengths(surface).argmax(axis=1) if first is None else first
    turned = (longest[:, None] + np.arange(3)) % 3
    edges = surface.connectivity.side_edges
    halved = np.zeros(edges.max() + 1, dtype=bool)
    halved[edges[sides]] = True
    edges = np.take_along_axis(edges, turned, axis=1)
    while (waiting := halved[edges].any(axis=1) & ~halved[edges[:, 0]]).any():
        halved[edges[waiting, 0]] = True

    points = np.hstack([turned, turned + 3])  # the corners and midpoints, numbered as BISECTIONS has them
    parents, children = [], []
    for pattern, pieces in BISECTIONS.items():
        cut = np.flatnonzero(np.all(halved[edges] == pattern, axis=1))
        parents.append(cut.repeat(len(pieces)))
        children.append(points[cut][:, pieces].reshape(-1, 3))
    order = np.argsort(np.concatenate(parents), kind="stable")
    parent = np.concatenate(parents)[order]
    return _children(surface, parent, np.concatenate(children)[order]), parent


def bisected_to(surface: Surface, in_triangles: np.ndarray, at_vertices: np.ndarray) -> Surface:
    """Bisect until no side is longer than it may be, or than ``SHORTEST_SIDE``.

    :arg in_triangles: the longest side allowed within each triangle, which may be infinite.
    :arg at_vertices: the longest side that may end at each vertex.
    """
    shortest = shortest_side(surface)
    at_vertices = np.append(at_vertices, np.inf)  # which stands for the new vertices
    while True:
        at_corners = at_vertices.take(surface.faces, mode="clip")
        allowed = np.minimum(in_triangles[:, None], np.minimum(at_corners[:, NEXT], at_corners[:, PREVIOUS]))
        if not (long := side_lengths(surface) > np.maximum(allowed, shortest)).any():
            return surface
        surface, parents = bisected(surface, long)
        in_triangles = in_triangles[parents]


def sliced(surface: Surface, longest: float) -> Surface:
    """Cut the sides of flat triangles into equal pieces of at most some length.

    Triangles with no short side are bisected until they are needles. A needle is then cut across, from one long side to
    the other. For m pieces that makes 2 m - 1 triangles, where bisection would make m^1.6.
    """
    while True:
        edges = surface.connectivity.side_edges
        pieces = np.ones(edges.max() + 1, dtype=int)
        np.maximum.at(pieces, edges, np.ceil(side_lengths(surface) / longest).astype(int))
        if not (wide := pieces[edges].min(axis=1) > 1).any():
            break
        surface, _ = bisected(surface, wide[:, None].repeat(3, axis=1))
    if pieces.max() == 1:
        return surface

    # The long sides 0 and 1 of a needle run from its tip to its ends. Each child is one step along one of them.
    tips = pieces[edges].argmin(axis=1)
    ends = np.column_stack([np.take(NEXT, tips), np.take(PREVIOUS, tips)])
    rails = np.take_along_axis(edges, ends[:, ::-1], axis=1)
    steps = (pieces[rails] - (0, 1)).ravel()  # the child at the tip takes the first step of both
    parents, side = np.divmod(np.arange(len(steps)).repeat(steps), 2)
    done = np.arange(len(side)) - (np.cumsum(steps) - steps).repeat(steps) + side
    order = np.lexsort((np.where(done, (done + 0.5) / pieces[rails[parents, side]], 0), parents))
    parents, side, done = parents[order], side[order], done[order]
    across = np.arange(len(side)) - np.searchsorted(parents, parents) + 1 - done  # the steps done along the other
    sides = np.column_stack([side, side, 1 - side])
    places = np.column_stack([done + side, done + 1 - side, across])  # in the sense of the parent

    cell = parents[:, None]
    edge, end = rails[cell, sides], ends[cell, sides]
    first, last = surface.faces[cell, tips[cell]], surface.faces[cell, end]
    before = len(surface.triangulation.vertex_ids) + np.cumsum(pieces - 1) - pieces
    inner = before[edge] + np.where(first < last, places, pieces[edge] - places)
    faces = np.select([places == 0, places == pieces[edge]], [first, last], inner)
    t = (places / pieces[edge])[..., None]
    return _cut(surface, parents, faces, (1 - t) * np.eye(3)[tips[cell]] + t * np.eye(3)[end])


def _children(surface: Surface, parents: np.ndarray, children: np.ndarray) -> Surface:
    """The surface of the given triangles, whose corners are numbered within their parents as in QUARTERS."""
    cells = surface.triangulation
    faces = np.hstack([cells.faces, len(cells.vertex_ids) + cells.connectivity.side_edges])[parents[:, None], children]
    return _cut(surface, parents, faces, np.vstack([np.eye(3), (1 - np.eye(3)) / 2])[children])


def _cut(surface: Surface, parents: np.ndarray, faces: np.ndarray, places: np.ndarray) -> Surface:
    """The surface of some parts of the triangles.

    :arg faces: their vertices. New ones have higher numbers than the old, with gaps or not.
    :arg places: their places in the ``parents``. Shape (children, corner, coordinate).
    """
    cells = surface.triangulation
    old = len(cells.vertex_ids)
    _, first, numbers = np.unique(faces, return_index=True, return_inverse=True)

    root, triangles, corners = cells.ancestry
    triangles, corners = triangles[parents], corners[parents]
    in_parents = surface.geometry.midpoints(triangles, corners, places)
    corners = in_parents @ corners
    if given := cells.given:
        given = Lineage(given.root, given.triangles[parents], in_parents @ given.corners[parents])
    vertices = layout = None
    if cells.vertices is None:
        layout = corners @ root.corners[triangles]
    else:
        holders, which = np.divmod(first[old:], 3)
        midpoints = surface.geometry.points(triangles[holders], corners[holders, which][:, None])[:, 0]
        vertices = np.vstack([cells.vertices, midpoints])

    # Side i of a child lies on side j of its parent if coordinate j vanishes at both its ends.
    on_side = (places[:, NEXT] == 0) & (places[:, PREVIOUS] == 0)
    finer = replace(
        cells,
        faces=numbers.reshape(-1, 3),
        vertices=vertices,
        layout=layout,
        face_ids=cells.face_ids[parents],
        vertex_ids=np.pad(cells.vertex_ids, (0, len(first) - old), constant_values=-1),
        cell_tags={tag: mask[parents] for tag, mask in cells.cell_tags.items()},
        side_tags={tag: np.any(on_side & mask[parents, None], axis=2) for tag, mask in cells.side_tags.items()},
        lineage=Lineage(root, triangles, corners),
        given=given,
    )
    return replace(surface, triangulation=finer, geometry=surface.geometry.divided())
