"""What a mesh file says, before any check of its geometry or topology."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SurfaceError
from ...surface.surface import Surface


class CurvedFaces(NamedTuple):
    """Triangles or quadrilaterals of one type, each the polynomial through its nodes."""

    faces: np.ndarray
    """The number of each face. Shape (faces,)."""
    nodes: np.ndarray
    """The vertices that are the nodes of each face, the corners first. Shape (faces, nodes)."""
    reference: np.ndarray
    """The place of each node in the unit triangle or the unit square. Shape (nodes, 2)."""


class ConicalFaces(NamedTuple):
    """Curved triangles whose first corner is the tip of a cone, where no polynomial can follow the surface.

    The point with the barycentric coordinates (1 - s, s (1 - t), s t) is the tip plus s R(s, t), for a polynomial R.
    """

    faces: np.ndarray
    """The number of each face. Shape (faces,)."""
    rays: np.ndarray
    """R at the Gauss-Lobatto points of a degree k in s and t, without s = 0. Shape (faces, k, k + 1, 3)."""


@dataclass
class Polygons:
    """Faces of any size, in the file's own order."""

    vertices: np.ndarray | None
    """Shape (vertices, 2 or 3), or None if there are only edge lengths."""
    corners: np.ndarray
    """The vertices of all faces, one face after another, counted from 0."""
    sizes: np.ndarray
    """The number of corners of each face. Shape (faces,)."""
    first: int = 0
    """The number that the file gives its first vertex and face, for messages."""
    lengths: np.ndarray | None = None
    """If there are no vertices: the length of the edge opposite each corner. Shape (faces, 3)."""
    curved: list[CurvedFaces] = field(default_factory=list)
    """The faces that are not flat, by type."""
    tetrahedra: np.ndarray | None = None
    """For a volume, whose boundary the faces are: its cells. Shape (cells, 4)."""
    notes: list[str] = field(default_factory=list)
    """What the reader handled on the user's behalf."""
    gauss_curvature: float = 0
    """The constant curvature of the geodesic triangles that ``lengths`` describe."""
    welded: np.ndarray | None = None
    """Where a format has to repeat vertices, the copy of each that the faces use."""
    periodic: np.ndarray | None = None
    """Pairs of vertices that are one point of the surface, though they lie apart."""
    face_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each tag, the numbers of its faces."""
    edge_tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each tag, the two vertices of each of its edges."""
    finish: Callable[[Surface], Surface] | None = None
    """For a source that knows more than its cells: makes its surface of the checked one. All ranks get it pickled."""
    masked: np.ndarray | None = None
    """Whether a mask or the reader leaves each face out. The other faces keep their numbers. Shape (faces,)."""
    structure: str | None = None
    """For a brain surface: GIFTI's name of the anatomical structure, such as ``CortexLeft``."""
    slits: bool | None = None
    """Whether the format states which faces join, so that open edges are meant even where they coincide. None leaves
    that to the mesh: a planar one does."""
    bodies: np.ndarray | None = None
    """For a scene: the copy of a mesh that each vertex belongs to. No two are ever joined. Shape (vertices,)."""
    conical: ConicalFaces | None = None
    """For a CAD model: the true shape of those ``curved`` faces that lie at the tip of a cone."""

    @classmethod
    def from_lists(cls, vertices: ArrayLike, faces: Sequence[Sequence[int]], first: int = 0) -> Polygons:
        """Polygons from ``vertices`` in space and a list of vertices for each of the ``faces``, counted from 0.

        :arg first: the number that the file gives its first vertex and face.
        :raises SurfaceError: if an index does not fit in 64 bits.
        """
        try:
            corners = np.fromiter(chain.from_iterable(faces), dtype=np.int64)
        except OverflowError:
            raise SurfaceError("a vertex index is out of range: it does not fit in 64 bits") from None
        sizes = np.fromiter(map(len, faces), dtype=np.int64)
        return cls(np.array(vertices, dtype=float).reshape(-1, 3), corners, sizes, first)

    @classmethod
    def from_triangles(cls, vertices: ArrayLike | None, faces: ArrayLike, lengths: ArrayLike | None = None) -> Polygons:
        """Polygons from a user's arrays.

        :arg vertices: shape (vertices, 2 or 3), or None if there are ``lengths``.
        :arg faces: the vertices of each triangle, counted from 0. Shape (triangles, 3).
        :arg lengths: the length of the edge opposite each corner. Shape (triangles, 3).
        :raises SurfaceError: if an array has another shape, or ``faces`` does not hold whole numbers.
        """
        triangles = np.asarray(faces)
        if triangles.ndim != 2 or triangles.shape[1] != 3:
            raise SurfaceError(f"faces must have shape (number of triangles, 3), not {triangles.shape}")
        if triangles.dtype.kind not in "iuf" or np.any(triangles != np.round(triangles)):
            raise SurfaceError("faces must hold whole numbers")
        result = cls(None, triangles.astype(np.int64).ravel(), np.full(len(triangles), 3))
        if vertices is not None:
            result.vertices = np.array(vertices, dtype=float)
            if result.vertices.ndim != 2 or result.vertices.shape[1] not in (2, 3):
                raise SurfaceError(f"vertices must have 2 or 3 columns, not the shape {result.vertices.shape}")
        else:
            result.lengths = np.array(lengths, dtype=float)
            if result.lengths.shape != triangles.shape:
                raise SurfaceError(
                    f"lengths must have the shape of faces, {triangles.shape}, not {result.lengths.shape}"
                )
        return result


def strip_triangles(indices: list[int]) -> list[list[int]]:
    """The triangles of strips, all wound as the first of their strip.

    :arg indices: the vertices along the strips. -1 ends a strip, and a triangle with a repeated vertex only joins two.
    """
    triangles = []
    start = 0
    for i, (a, b, c) in enumerate(zip(indices, indices[1:], indices[2:])):
        if a == -1:
            start = i + 1
        elif -1 not in (b, c) and len({a, b, c}) == 3:
            triangles.append([b, a, c] if (i - start) % 2 else [a, b, c])
    return triangles
