"""The defects that leave a mesh open to more than one reading."""

from collections.abc import Iterable

import numpy as np

from ..errors import SurfaceError
from .connectivity import NEXT, PREVIOUS, Connectivity
from .folds import unit
from .triangles import ZERO_AREA, areas, edge_lengths, in_space, is_needle, thickness

PLANAR = 1e-12
"""A mesh lies in a plane if it is within this share of its coordinates from one."""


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
    return [*lines, branching_edges(branching)] if len(branching) else lines


def branching_edges(edges: np.ndarray) -> str:
    """Describe edges with more than two triangles, from the numbers of their ends. Shape (edges, 2)."""
    places = first_few((f"{a} and {b}" for a, b in edges), len(edges))
    return f"{counted(len(edges), 'edge')} with more than two triangles: between vertices {places}"


def plane_normal(corners: np.ndarray, *nodes: np.ndarray) -> np.ndarray | None:
    """The normal of the plane that holds triangles with these ``corners``, and any further ``nodes``, or None."""
    points = in_space(corners)
    sample = points[:: 1 + len(points) // 64]  # enough to show that most surfaces are not planar
    a, b, c = sample[areas(sample).argmax()]
    normal = unit(np.cross(b - a, c - a))
    planar = all(abs((some - a) @ normal).max() <= PLANAR * abs(some).max() for some in (sample, points, *nodes))
    return normal if planar else None


def check_unfolded(corners: np.ndarray, nodes: list[np.ndarray], connectivity: Connectivity, first: int) -> None:
    """Refuse a mesh that lies in a plane and has two triangles on the same side of their common edge.

    :arg corners: the positions, of the shape (triangles, 3, dimension).
    :arg nodes: the nodes of any curved cells. If they leave the plane, the mesh is not planar.
    :arg connectivity: how the triangles join.
    :arg first: the number that the source gives to its first vertex.
    :raises SurfaceError: which names the first such edges.
    """
    if (normal := plane_normal(corners, *nodes)) is None:
        return
    points = in_space(corners)
    up = np.cross(points[:, 1] - points[:, 0], points[:, 2] - points[:, 0]) @ normal > 0
    twins = connectivity.twins
    triangles, sides = np.divmod(twins[0, (up[twins[0] // 3] == up[twins[1] // 3]) == connectivity.clash], 3)
    if count := len(sides):
        edges = np.sort([connectivity.faces[triangles, end[sides]] for end in (NEXT, PREVIOUS)], axis=0).T + first
        raise SurfaceError(
            f"the mesh lies in a plane and is folded over itself along {counted(count, 'edge')}, between vertices "
            f"{first_few((f'{a} and {b}' for a, b in edges), count)}: it is tangled, or has lost a coordinate"
        )
