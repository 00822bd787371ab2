"""The checks of a tetrahedral mesh."""

import numpy as np

from ...errors import SurfaceError
from ...surface.connectivity import classes
from ...surface.defects import counted, first_few, repeated
from .checking import check_indices

ZERO_VOLUME = 1e-14
"""Six times a volume that is below this share of an edge's cube is a rounding error."""


def largest_solid(vertices: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The tetrahedra of the connected part with the largest volume. The arguments are as for the next function."""
    points, numbers = checked_tetrahedra(vertices, cells)
    parts = classes(len(points), numbers[:, :-1], numbers[:, 1:])[numbers[:, 0]]
    return cells[parts == np.bincount(parts, abs(np.linalg.det(np.diff(points[numbers], axis=1)))).argmax()]


def checked_tetrahedra(vertices: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Check a mesh of tetrahedra, and leave out its unused vertices.

    :arg vertices: the positions. Shape (vertices, 3).
    :arg cells: the vertices of each cell. Shape (cells, 4).
    :returns: the vertices that are in use, and the cells in their numbering.
    :raises SurfaceError: for a bad shape or index, a flat or repeated cell, or a facet of more than two cells.
    """
    if cells.ndim != 2 or cells.shape[1] != 4 or not len(cells) or cells.dtype.kind not in "iu":
        raise SurfaceError(f"tetrahedra must be whole numbers in rows of 4, not {cells.dtype} of shape {cells.shape}")
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise SurfaceError(f"vertices must have 3 columns, not the shape {vertices.shape}")
    check_indices(vertices, cells.ravel(), np.full(len(cells), 4), 0)

    edges = vertices[cells[:, 1:]] - vertices[cells[:, :1]]
    facets = np.sort(cells[:, [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]]].reshape(-1, 3))
    _, facet, valence = np.unique(facets, axis=0, return_inverse=True, return_counts=True)
    for bad, fault in (
        (abs(np.linalg.det(edges)) <= ZERO_VOLUME * abs(edges).max(axis=(1, 2)) ** 3, "with no volume"),
        (repeated(cells), "that repeat an earlier one"),
        (np.any(valence[facet].reshape(-1, 4) > 2, axis=1), "on a facet that more than two share"),
    ):
        if size := np.count_nonzero(bad):
            raise SurfaceError(
                f"{counted(size, 'tetrahedron', 'tetrahedra')} {fault}, counting from 0: "
                f"{first_few(np.flatnonzero(bad), size)}"
            )
    used, numbers = np.unique(cells, return_inverse=True)
    return vertices[used], numbers.reshape(cells.shape)
