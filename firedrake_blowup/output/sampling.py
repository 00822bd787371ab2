"""The values of tangent fields per face, per vertex, and on a fine triangulation of the blow-up.

In a cell's orthonormal frame (e_1, e_2) a tangent vector is a complex number z, and the vector in space is
Re(conj(z) (e_1 + i e_2)). A field of symmetry n stores r exp(i n theta), for the n vectors of length r at the
angles theta + 2 pi k / n. A blow-up field has no single value at a vertex, only a limit along each ray into it.
The *source* is the file or the arrays that the mesh was made from.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from firedrake import Function, MeshGeometry, VectorFunctionSpace

from fiat_blowup import BlowupPoints

from ..internals import cell_nodes, fiat_element
from ..mesh.geometry import VERTICES, CellGeometry
from ..mesh.source import origin
from ..parallel import first_number, gathered
from ..spaces.field_geometry import geometry_of_field
from ..surface.triangles import in_space

CENTRE = BlowupPoints.limits(np.ones((1, 3)), np.zeros(3, dtype=int))
"""The barycentre of the reference triangle."""
MEDIAN_ENDS = BlowupPoints.limits(np.ones((3, 3)), 1 - np.eye(3, dtype=int))
"""The limits along the medians into its three vertices."""
PREFERRED = np.array([1, 1 / np.e, 1 / np.pi**2])
"""A direction that no symmetry of a part is likely to single out."""


class Numbering(NamedTuple):
    """The numbers that the source gave to the owned cells and their vertices."""

    faces: np.ndarray
    """The face that each cell lies in. Shape (cells,)."""
    vertices: np.ndarray
    """The vertex at each corner, or -1 for one that refinement made. Shape (cells, 3)."""
    face_count: int
    """The number of faces in the source, with any that were left out."""
    welded: np.ndarray
    """For each vertex of the source, the copy of it that ``vertices`` uses."""


def numbering(geometry: CellGeometry) -> Numbering:
    """The source's numbers for the cells of ``geometry``, or Firedrake's global ones if the mesh has no source."""
    if source := origin(geometry.mesh):
        cells = source.surface.triangulation
        vertices = cells.source_faces[source.triangles[:, None], source.corners]
        return Numbering(cells.face_ids[source.triangles], vertices, cells.face_count, cells.welded)
    comm = geometry.comm
    size = len(geometry.areas)
    return Numbering(
        first_number(comm, size) + np.arange(size),
        geometry.vertices.numbers,
        comm.allreduce(size),
        np.arange(comm.allreduce(geometry.vertices.owned)),
    )


def is_embedded(mesh: MeshGeometry) -> bool:
    """Whether the surface of ``mesh`` has coordinates in space, and not only edge lengths."""
    source = origin(mesh)
    return source is None or source.surface.triangulation.embedded


def check_embedded(mesh: MeshGeometry, what: str) -> None:
    """Raise a ValueError that names ``what``, a plural, unless the surface of ``mesh`` has coordinates in space."""
    if not is_embedded(mesh):
        raise ValueError(f"{what} need coordinates, and this surface has only edge lengths")


def sector_lattice(size: int) -> tuple[BlowupPoints, np.ndarray]:
    """Triangulate the blown-up reference triangle.

    The medians cut it into six sectors, one for each flag (a, b, c): the sector has the vertex a, the midpoint of
    the edge ab and the barycentre as corners. Its point at a is the limit along that edge, and is not shared.

    :arg size: each sector is cut into ``size**2`` triangles.
    :returns: the points, and the anticlockwise triangles, of shape (6 size^2, 3).
    """
    number: dict[tuple, int] = {}
    triangles = []
    for a, b, c in permutations(range(3)):

        def point(i: int, j: int, order: tuple[int, int, int] = (a, b, c)) -> int:
            """The number of the point in row i from the vertex, and j steps from the edge."""
            position = np.argsort(order)
            theta = (6 * (size - i) + 3 * (i - j) + 2 * j, 3 * (i - j) + 2 * j, 2 * j) if i else (1, 0, 0)
            levels = (0, 0, 0) if j else (0, 0, 1) if i else (0, 1, 2)
            key = tuple(theta[p] or 1 for p in position), tuple(levels[p] for p in position)
            return number.setdefault(key, len(number))

        sector = [(point(i, j), point(i + 1, j), point(i + 1, j + 1)) for i in range(size) for j in range(i + 1)]
        sector += [(point(i, j), point(i + 1, j + 1), point(i, j + 1)) for i in range(size) for j in range(i)]
        triangles += sector if (b - a) % 3 == 1 else [triangle[::-1] for triangle in sector]
    theta, levels = map(np.array, zip(*number))
    return BlowupPoints.limits(theta.astype(float), levels), np.array(triangles)


class Sampler:
    """Samples tangent fields on one mesh. All ranks must call its methods together.

    :arg fields: vector fields of one degree.
    :arg symmetry: the n of n-fold fields, for which each sample is one of the n directions.
    """

    def __init__(self, fields: Sequence[Function], symmetry: int = 1) -> None:
        mesh = fields[0].function_space().mesh()
        self.geometry = geometry_of_field(fields[0])
        self.symmetry = symmetry
        self.degree = fields[0].ufl_element().degree()
        V = VectorFunctionSpace(mesh, "bDG", self.degree)
        self._element = fiat_element(V)
        self._fields = [field if field.function_space() == V else Function(V).interpolate(field) for field in fields]
        self._coframes = self.geometry.coframes(self._element.nodes.coordinates() @ VERTICES)

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The rows of ``array`` from all ranks, on every rank."""
        return gathered(self.geometry.comm, array)

    def _root(self, z: np.ndarray) -> np.ndarray:
        """From r exp(i n theta) to r exp(i theta)."""
        return abs(z) * np.exp(1j * np.angle(z) / self.symmetry) if self.symmetry > 1 else z

    def values(self, i: int, points: BlowupPoints) -> np.ndarray:
        """Field i at reference ``points`` of the owned cells, as complex numbers. Shape (cells, points)."""
        field = self._fields[i]
        nodal = np.sum(in_space(field.dat.data_ro[cell_nodes(field.function_space())]) * self._coframes, axis=-1)
        return self._root(nodal @ self._element.tabulate_blowup(0, points)[0, 0])

    def vectors(self, i: int, points: BlowupPoints) -> np.ndarray:
        """Field i at reference ``points`` of the cells of all ranks, as vectors in space. Shape (cells, points, 3)."""
        frames = self.geometry.frames(points.coordinates() @ VERTICES)
        return self.gather((self.values(i, points).conj()[..., None] * frames).real)

    def _means(self, points: BlowupPoints, groups: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
        """Weighted means of the samples at ``points``, of shape (fields, size, 3).

        ``groups`` and ``weights`` have an entry for each point of each owned cell. The groups count from 0 to size - 1.
        """
        groups = self.gather(groups).ravel()
        weights = self.gather(weights).ravel()
        weights = weights / np.bincount(groups, weights)[groups]
        frames, coframes = np.zeros((2, size, 3), dtype=complex)
        for common, at in ((frames, self.geometry.frames), (coframes, self.geometry.coframes)):
            common[groups] = self.gather(at(points.coordinates() @ VERTICES) * np.ones((len(points), 1))).reshape(-1, 3)
        means = np.zeros((len(self._fields), size, 3))
        for i, mean in enumerate(means):
            vectors = self.vectors(i, points).reshape(-1, 3)
            if self.symmetry == 1:
                np.add.at(mean, groups, weights[:, None] * vectors)
            else:
                # Directions are averaged through their n-th powers, in one frame for the whole group.
                angle = np.angle(np.sum(vectors * coframes[groups], axis=1))
                lengths = self.gather(abs(self.values(i, points))).ravel()
                z = np.zeros(size, dtype=complex)
                np.add.at(z, groups, weights * lengths * np.exp(1j * self.symmetry * angle))
                # Of the n directions, take that nearest to a fixed one: the frames depend on the number of ranks.
                turns = np.exp(1j * np.angle(frames @ PREFERRED))
                mean[:] = ((turns * self._root(z / turns**self.symmetry)).conj()[:, None] * frames).real
        return means

    def face_vectors(self) -> np.ndarray:
        """The value at the centre of each cell, averaged by area over each face. Shape (fields, faces, 3)."""
        source = numbering(self.geometry)
        return self._means(CENTRE, source.faces, self.geometry.areas, source.face_count)

    def triangle_vectors(self) -> np.ndarray:
        """The means by area over each triangle of :meth:`source_mesh`. Shape (fields, triangles, 3)."""
        source = origin(self.geometry.mesh)
        if source is None:
            return self.face_vectors()
        root, parents, _ = source.surface.triangulation.ancestry
        return self._means(CENTRE, parents[source.triangles], self.geometry.areas, len(root.faces))

    def vertex_vectors(self) -> np.ndarray:
        """The limits along the medians into each vertex, averaged by angle. Shape (fields, vertices, 3).

        :raises ValueError: if the surface has no coordinates.
        """
        check_embedded(self.geometry.mesh, "vectors per vertex")
        source = numbering(self.geometry)
        size = len(source.welded) + 1  # the last takes the vertices that are not the source's
        return self._means(MEDIAN_ENDS, source.vertices % size, self.geometry.angles, size)[:, source.welded]

    def triangulation(self, size: int) -> tuple[BlowupPoints, np.ndarray, np.ndarray, np.ndarray]:
        """Put the :func:`sector_lattice` of a ``size`` on the cells of all ranks.

        :returns: its reference points; their positions, (cells * points, 3); the triangles, wound as the surface
            is, (triangles, 3); and the source's face that each triangle lies in.
        :raises ValueError: if the surface has no coordinates.
        """
        check_embedded(self.geometry.mesh, ".vtu files")
        points, local = sector_lattice(size)
        positions = self.gather(self.geometry.points(points.coordinates() @ VERTICES))
        triangles = np.where(self.gather(self.geometry.orientations)[:, None, None] > 0, local, local[:, ::-1])
        triangles += len(points) * np.arange(len(positions))[:, None, None]
        faces = np.repeat(self.gather(numbering(self.geometry).faces), len(local))
        return points, positions.reshape(-1, 3), triangles.reshape(-1, 3), faces

    def source_mesh(self) -> dict[str, np.ndarray]:
        """The unrefined mesh in the source's numbering.

        :returns: ``triangles``, and ``triangle_faces``, the face of each. If there are coordinates, also
            ``vertices``, with 0 at unused ones, and ``used_vertices``.
        """
        source = numbering(self.geometry)
        triangles = self.gather(source.vertices)
        arrays = {"triangles": triangles, "triangle_faces": self.gather(source.faces)}
        if made_from := origin(self.geometry.mesh):
            root = made_from.surface.geometry.cells
            arrays = {"triangles": root.source_faces, "triangle_faces": root.face_ids}
        if is_embedded(self.geometry.mesh):
            positions = np.zeros((len(source.welded) + 1, 3))  # the last takes the vertices that refinement made
            positions[triangles] = self.gather(self.geometry.points(VERTICES))
            arrays |= {"vertices": positions[source.welded], "used_vertices": np.isin(source.welded, triangles)}
        return arrays
