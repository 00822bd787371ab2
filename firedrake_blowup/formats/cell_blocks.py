"""From the typed cells of Gmsh and VTK files to faces and tetrahedra."""

import re
from collections.abc import Iterable

import numpy as np

from ..errors import SurfaceError
from .polygons import Polygons, strip_triangles


def from_blocks(points: np.ndarray, blocks: Iterable[tuple[str, np.ndarray]], first: int = 0) -> Polygons:
    """Each block is meshio's name of a cell type, and a row of vertices per cell. Points and curves are left out."""
    faces, midside, tetrahedra = [], [], []
    for kind, cells in blocks:
        if kind in ("triangle", "quad", "polygon"):
            faces += cells.tolist()
        elif kind == "triangle_strip":
            faces += (triangle for strip in cells.tolist() for triangle in strip_triangles(strip))
        elif kind == "triangle6":
            faces += cells[:, :3].tolist()
            midside.append(cells[:, [0, 1, 3, 1, 2, 4, 2, 0, 5]].reshape(-1, 3))
        elif kind in ("tetra", "tetra10"):
            tetrahedra.append(cells[:, :4])
        elif not re.match("vertex|line|VTK_LAGRANGE_CURVE", kind):
            raise SurfaceError(
                f"cells of the type {kind} are not read: use triangles or tetrahedra of first or "
                "second order, or flat polygons"
            )
    points = np.asarray(points, dtype=float)
    if points.ndim != 2:
        raise SurfaceError("the file has no vertices")
    polygons = Polygons.from_lists(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), faces, first)
    polygons.midside = np.concatenate(midside).astype(np.int64) if midside else None
    polygons.tetrahedra = np.concatenate(tetrahedra).astype(np.int64) if tetrahedra else None
    return polygons
