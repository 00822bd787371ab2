"""The defects that leave a mesh open to more than one reading."""

from collections.abc import Iterable

import numpy as np

from ..errors import SurfaceError
from .connectivity import NEXT, PREVIOUS, Connectivity, classes
from .nearby import Nearby
from .triangles import ZERO_AREA, areas, edge_lengths, in_space, is_needle, thickness

PLANAR = 1e-12
"""A mesh lies in a plane if it is within this share of its coordinates from one."""
SINGLE = 1e-6
"""Copies of a vertex that were rounded to single precision differ by less than this share of the mesh's size."""
SEAM = 1e-3
"""They must also be closer than this share of a typical edge."""


def counted(count: int | np.integer, singular: str, plural: str | None = None) -> str:
    """A number with its noun, such as ``"1 edge"`` or ``"2 edges"``."""
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def first_few(places: Iterable[object], count: int | np.integer) -> str:
    """List the first three of ``count`` places, for a message."""
    return ", ".join(str(place) for place, _ in zip(places, range(3))) + (", ..." if count > 3 else "")


def zero_area(corners: np.ndarray) -> np.ndarray:
    """Whether each triangle is too thin to have an area. The corners have the shape (triangles, 3, dimension)."""
    return thickness(corners) < ZERO_AREA


def thin_edge(corners: np.ndarray, names: np.ndarray) -> str:
    """Describe the edge that makes one triangle thin, from the positions and the numbers of its three corners."""
    lengths = edge_lengths(corners[None])[0]
    needle = is_needle(corners[None])[0]
    i = lengths.argmin() if needle else lengths.argmax()
    edge = "the edge between vertices {} and {}".format(*sorted(np.delete(names, i)))
    return f"{edge} is {lengths[i]:.2g} long" if needle else f"vertex {names[i]} lies on {edge}"


def repeated(faces: np.ndarray) -> np.ndarray:
    """Whether each triangle has the vertices of an earlier one."""
    ordered = np.sort(faces)
    order = np.lexsort(ordered.T)
    result = np.zeros(len(faces), dtype=bool)
    result[order[1:]] = np.all(ordered[order[1:]] == ordered[order[:-1]], axis=1)
    return result


def _distances(points: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)


def seams(vertices: np.ndarray, connectivity: Connectivity) -> np.ndarray:
    """Find the vertices on open edges that coincide, to within the rounding of single precision.

    :returns: for each vertex, the first one at its position if it is on a seam, and otherwise itself.
    """
    result = np.arange(len(vertices))
    edges = connectivity.boundary_edges
    if len(edges):
        open_vertices = np.unique(edges)
        points, place = np.unique(vertices[open_vertices], axis=0, return_inverse=True)
        typical = np.median(edge_lengths(vertices[connectivity.faces]))
        reach = min(SINGLE * np.ptp(points, axis=0).max(), SEAM * typical)
        pairs = Nearby(points).pairs(reach)
        if len(pairs):  # neighbours in a fine or thin part of the mesh are no seam
            shortest = np.full(len(vertices), np.inf)
            np.minimum.at(shortest, connectivity.edges, _distances(vertices, connectivity.edges)[:, None])
            room = np.zeros(len(points))
            np.maximum.at(room, place, shortest[open_vertices] / 2)
            pairs = pairs[_distances(points, pairs) < room[pairs].max(axis=1)]
        labels = classes(len(points), *pairs.T)[place]
        result[open_vertices] = open_vertices[np.unique(labels, return_index=True)[1]][labels]
    return result


def ambiguities(
    corners: np.ndarray, flat: np.ndarray, connectivity: Connectivity, face_ids: np.ndarray, first: int
) -> list[str]:
    """A line for each kind of defect present, with its count and its first places in the source's numbering.

    :arg corners: the positions, of the shape (triangles, 3, dimension).
    :arg flat: whether each triangle has no area.
    :arg connectivity: how the triangles join.
    :arg face_ids: the source's face of each triangle.
    :arg first: the number that the source gives to its first vertex and face.
    """
    faces = connectivity.faces
    lines = []
    for name, bad in (("zero-area triangle", flat), ("repeated triangle", repeated(faces))):
        if count := np.count_nonzero(bad):
            places = (
                f"face {face_ids[c] + first} (vertices {' '.join(map(str, faces[c] + first))}"
                + (f": {thin_edge(corners[c], faces[c] + first)})" if bad is flat else ")")
                for c in np.flatnonzero(bad)
            )
            lines.append(f"{counted(count, name)}: {first_few(places, count)}")
    branching = connectivity.edges[connectivity.valence > 2] + first
    if edges := len(branching):
        lines.append(
            f"{counted(edges, 'edge')} with more than two triangles: "
            f"between vertices {first_few((f'{a} and {b}' for a, b in branching), edges)}"
        )
    return lines


def check_unfolded(corners: np.ndarray, nodes: list[np.ndarray], connectivity: Connectivity, first: int) -> None:
    """Refuse a mesh that lies in a plane and has two triangles on the same side of their common edge.

    :arg corners: the positions, of the shape (triangles, 3, dimension).
    :arg nodes: the nodes of any curved cells. If they leave the plane, the mesh is not planar.
    :arg connectivity: how the triangles join.
    :arg first: the number that the source gives to its first vertex.
    :raises SurfaceError: which names the first such edges.
    """
    points = in_space(corners)
    sample = points[:: 1 + len(points) // 64]  # enough to show that most surfaces are not planar
    a, b, c = sample[areas(sample).argmax()]
    normal = np.cross(b - a, c - a) / np.linalg.norm(np.cross(b - a, c - a))
    if any(abs((some - a) @ normal).max() > PLANAR * abs(some).max() for some in (sample, points, *nodes)):
        return
    up = np.cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]) @ normal > 0
    twins = connectivity.twins
    triangles, sides = np.divmod(twins[0, (up[twins[0] // 3] == up[twins[1] // 3]) == connectivity.clash], 3)
    if count := len(sides):
        edges = np.sort([connectivity.faces[triangles, end[sides]] for end in (NEXT, PREVIOUS)], axis=0).T + first
        raise SurfaceError(
            f"the mesh lies in a plane and is folded over itself along {counted(count, 'edge')}, between vertices "
            f"{first_few((f'{a} and {b}' for a, b in edges), count)}: it is tangled, or has lost a coordinate"
        )
