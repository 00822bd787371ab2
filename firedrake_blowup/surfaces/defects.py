"""The defects that leave a mesh open to more than one reading."""

from collections.abc import Iterable

import numpy as np

from .connectivity import Connectivity, classes
from .nearby import Nearby
from .triangles import ZERO_AREA, edge_lengths, thickness


def counted(count: int | np.integer, singular: str, plural: str | None = None) -> str:
    return f"{count} {singular if count == 1 else plural or singular + 's'}"


def first_few(places: Iterable[object], count: int | np.integer) -> str:
    return ", ".join(str(place) for place, _ in zip(places, range(3))) + (", ..." if count > 3 else "")


def zero_area(corners: np.ndarray) -> np.ndarray:
    return thickness(corners) < ZERO_AREA


def repeated(faces: np.ndarray) -> np.ndarray:
    """Whether each triangle has the vertices of an earlier one."""
    ordered = np.sort(faces)
    order = np.lexsort(ordered.T)
    result = np.zeros(len(faces), dtype=bool)
    result[order[1:]] = np.all(ordered[order[1:]] == ordered[order[:-1]], axis=1)
    return result


def seams(vertices: np.ndarray, connectivity: Connectivity) -> np.ndarray:
    """For each vertex on an open edge, the first such vertex at its position. Any other vertex stands for itself."""
    result = np.arange(len(vertices))
    edges = connectivity.boundary_edges
    if len(edges):
        open_vertices = np.unique(edges)
        points, place = np.unique(vertices[open_vertices], axis=0, return_inverse=True)
        # Wide enough for coordinates rounded to single precision, and far below the size of an edge.
        typical = np.median(edge_lengths(vertices[connectivity.faces]))
        reach = min(1e-6 * np.ptp(points, axis=0).max(), 1e-3 * typical)
        labels = classes(len(points), *Nearby(points).pairs(reach).T)[place]
        result[open_vertices] = open_vertices[np.unique(labels, return_index=True)[1]][labels]
    return result


def ambiguities(thicknesses: np.ndarray, connectivity: Connectivity, face_ids: np.ndarray, first: int) -> list[str]:
    """A line for each kind of defect present, with its count and its first places in the source's numbering."""
    faces, lines = connectivity.faces, []
    for name, bad in (("zero-area triangle", thicknesses < ZERO_AREA), ("repeated triangle", repeated(faces))):
        if count := np.count_nonzero(bad):
            places = (
                f"face {face_ids[c] + first} (vertices {' '.join(map(str, faces[c] + first))})"
                for c in np.flatnonzero(bad)
            )
            lines.append(f"{counted(count, name)}: {first_few(places, count)}")
    crowded = connectivity.edges[connectivity.valence > 2] + first
    if edges := len(crowded):
        lines.append(
            f"{counted(edges, 'edge')} with more than two triangles: "
            f"between vertices {first_few((f'{a} and {b}' for a, b in crowded), edges)}"
        )
    return lines
