"""From a scene to one surface: a copy of each mesh wherever the scene places it.

A scene is a directed graph with no cycle. Each edge places a child in its parent by an affine map, and each path
from the root to a mesh is one copy of that mesh, under the product of the maps along the path. Copies share no
vertices, even where they touch. Maps are 4 x 4 matrices that act on columns (x, y, z, 1).
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from .limits import check_cells, check_nesting, check_placements, check_points
from .polygons import Polygons

Graph = Mapping[Hashable, Sequence[tuple[Hashable, np.ndarray]]]
"""For each object that has children, those children with their maps."""


class Mesh(NamedTuple):
    """Triangles in the coordinates of their own object."""

    points: np.ndarray
    """Shape (points, 3)."""
    triangles: np.ndarray
    """Shape (triangles, 3)."""
    welded: np.ndarray
    """For each point, the copy of it that the triangles use."""


def placements(graph: Graph, root: Hashable) -> dict[Hashable, np.ndarray]:
    """Find where the scene puts each object.

    :arg graph: the scene. Objects that the root does not reach are ignored.
    :arg root: the object whose coordinates are those of the result.
    :returns: for each object that is reached, the maps of its copies. Shape (copies, 4, 4).
    :raises SurfaceError: if an object contains itself, or the scene is beyond the limits.
    """
    parents = _parents(graph, root)
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError:
        raise SurfaceError("an object of the scene contains itself") from None

    counts, depths = {root: 1}, {root: 0}
    for child in order[1:]:
        counts[child] = sum(counts[parent] * len(maps) for parent, maps in parents[child].items())
        depths[child] = 1 + max(depths[parent] for parent in parents[child])
        check_nesting(depths[child], "the scene")
    check_placements(sum(counts.values()) - 1, "the scene")

    placed = {root: np.eye(4)[None]}
    with np.errstate(all="ignore"):  # the checks of the surface name coordinates that overflow
        for child in order[1:]:
            products = [placed[parent][:, None] @ np.array(maps) for parent, maps in parents[child].items()]
            placed[child] = np.concatenate([product.reshape(-1, 4, 4) for product in products])
    return placed


def _parents(graph: Graph, root: Hashable) -> dict[Hashable, dict[Hashable, list[np.ndarray]]]:
    """For each object that the root reaches: its parents, in the graph's order, with the maps into each."""
    parents: dict[Hashable, dict[Hashable, list[np.ndarray]]] = {root: defaultdict(list)}
    waiting = [root]
    while waiting:
        for child, _ in graph.get(waiting.pop(), ()):
            if child not in parents:
                parents[child] = defaultdict(list)
                waiting.append(child)
    for parent, children in graph.items():
        for child, matrix in children if parent in parents else ():
            parents[child][parent].append(matrix)
    return parents


def joined(copies: Sequence[tuple[Mesh, np.ndarray]]) -> Polygons:
    """Put the copies of meshes together, mesh after mesh.

    A map with a negative determinant would turn a solid inside out, so such a copy has its triangles reversed.

    :arg copies: each mesh, with the maps of its copies from :func:`placements`.
    :raises SurfaceError: if there are no triangles, or more than the limit.
    """
    count = sum(len(mesh.triangles) * len(maps) for mesh, maps in copies)
    if not count:
        raise SurfaceError("the scene shows no triangles")
    check_cells(count, "the scene")
    check_points(sum(len(mesh.points) * len(maps) for mesh, maps in copies), "the scene")

    points, triangles, welded = [], [], []
    start = 0
    for mesh, maps in copies:
        with np.errstate(all="ignore"):
            points.append((mesh.points @ maps[:, :3, :3].mT + maps[:, None, :3, 3]).reshape(-1, 3))
            mirrored = np.linalg.det(maps[:, :3, :3]) < 0  # (copies,)
        starts = start + len(mesh.points) * np.arange(len(maps))
        wound = np.where(mirrored[:, None, None], mesh.triangles[:, [0, 2, 1]], mesh.triangles)
        triangles.append((starts[:, None, None] + wound).reshape(-1, 3))
        welded.append((starts[:, None] + mesh.welded).ravel())
        start += len(points[-1])
    polygons = Polygons.from_triangles(np.concatenate(points), np.concatenate(triangles))
    polygons.welded = np.concatenate(welded)
    sizes = np.repeat([len(mesh.points) for mesh, _ in copies], [len(maps) for _, maps in copies])
    polygons.bodies = np.repeat(np.arange(len(sizes)), sizes)
    return polygons


def check_range(indices: np.ndarray, count: int, what: str) -> None:
    """Raise a SurfaceError that names ``what`` unless all ``indices`` are from 0 to ``count`` - 1."""
    if (bad := (indices < 0) | (indices >= count)).any():
        raise SurfaceError(f"{what} has the vertex index {indices[bad][0]}, which is out of range (0 to {count - 1})")
