"""Frames, angles and the connection of the cells of a surface mesh, with no use of a global orientation.

A cell is the image of the reference triangle under a polynomial X. It gets an orthonormal tangent frame e_1, e_2,
in which a tangent vector v is the complex number z = v . e_1 + i v . e_2. The Bochner operator needs only

    the coframe       theta = e_1 . dX + i e_2 . dX    (:meth:`CellGeometry.axes`),
    the connection    omega = e_2 . d e_1              (:meth:`CellGeometry.connection`),

as the covariant derivative of z is dz + i omega z. At the centre, e_1 lies along the first reference axis. Elsewhere
the frame is that of the centre, tilted by the least rotation that takes the centre's normal to the local one.
So a renumbering of the vertices only turns or reflects the frame as a whole.
"""

from __future__ import annotations

from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from FIAT import ufc_simplex
from FIAT.reference_element import make_lattice
from firedrake import FunctionSpace, MeshGeometry

from .. import internals
from ..errors import SurfaceError
from ..parallel import Sharing, count, free_unused
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.triangles import ZERO_AREA, in_space, thickness
from .source import Snapshot

TRIANGLE = ufc_simplex(2)
VERTICES = np.array(TRIANGLE.get_vertices())
CENTRE = VERTICES.mean(axis=0, keepdims=True)
EDGE_TANGENTS = np.array([TRIANGLE.compute_edge_tangent(edge) for edge in range(3)])
"""Edge i is opposite vertex i. Two cells agree on the direction of their edge, as Firedrake sorts their vertices."""
MIDPOINTS = (1 - VERTICES) / 2
"""Those of the edges."""
EDGE_SIDES = np.array([1, -1, 1])
"""+1 where the reference cell is to the left of its edge."""
Cells = slice | np.ndarray
ALL = slice(None)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


@lru_cache(maxsize=64)
def _tables(element: Any, order: int, points: bytes) -> dict[tuple[int, int], np.ndarray]:
    return element.tabulate(order, np.frombuffer(points).reshape(-1, 2))


def tabulated(element: Any, order: int, x: np.ndarray) -> dict[tuple[int, int], np.ndarray]:
    """FIAT's tables of an element at reference points. The latest are kept, so they must not be changed."""
    return _tables(element, order, np.asarray(x, dtype=float).tobytes())


@cache
def lattice(degree: int) -> np.ndarray:
    """The even lattice of a degree on the reference triangle. Shape (points, 2)."""
    return np.array(make_lattice(VERTICES, degree))


def check_surface_mesh(mesh: MeshGeometry) -> None:
    """Refuse what is not a Firedrake mesh of triangles in two or three dimensions.

    :raises TypeError: if it is no mesh.
    :raises ValueError: if it has other cells, or more dimensions.
    """
    if not isinstance(mesh, MeshGeometry):
        raise TypeError(f"expected a Firedrake mesh, not {type(mesh).__name__}; load_surface reads a file")
    if mesh.ufl_cell().cellname != "triangle" or mesh.geometric_dimension > 3:
        raise ValueError(
            "tangent fields need a mesh of triangles in 2 or 3 dimensions, not "
            f"{mesh.ufl_cell().cellname} cells in {mesh.geometric_dimension}"
        )


class CellGeometry:
    """The geometry that its coordinates give to a mesh. All ranks make it together.

    Arrays have a row for each owned cell. The methods take points ``x`` of the reference triangle, of shape
    (points, 2), and some take a selection of ``cells``. Where a value is constant in a flat cell, the axis of the
    points may have the length 1.

    :raises SurfaceError: if a cell has no area, or is curved so much that it folds over.
    """

    metric: Any = None
    """The metric that a user gave, if any."""

    def __init__(self, mesh: MeshGeometry) -> None:
        check_surface_mesh(mesh)
        self.mesh = mesh
        self.comm = mesh.comm
        free_unused(mesh.comm)  # every computation on a surface starts here, on all ranks
        self.snapshot = Snapshot(mesh)
        """Tells whether the mesh or the metric has changed since."""
        V = mesh.coordinates.function_space()
        self._element = internals.fiat_element(V)
        self.nodes = in_space(mesh.coordinates.dat.data_ro_with_halos[internals.cell_nodes(V)])  # (cells, nodes, 3)
        self.curved = self._element.degree() > 1
        if bad := count(self.comm, ~(thickness(self.points(VERTICES)) >= ZERO_AREA / 2)):
            raise SurfaceError(f"{bad} cells have zero area, or coordinates that are not finite")
        a, b = np.moveaxis(self._jacobians(CENTRE), 2, 0)
        normals = np.cross(a, b)
        self.normals = _unit(normals)
        self._first_axes = _unit(a)
        self.areas = np.einsum("cpi,cpi->c", normals, self.normals) / 2
        self.area = self.comm.allreduce(self.areas.sum())
        if self.curved and (bad := count(self.comm, self._folded())):
            raise SurfaceError(f"{bad} curved cells fold over or bend too far: refine the mesh")

    def _folded(self) -> np.ndarray:
        """Which cells fold over. From the centre outwards a normal may turn by 120 degrees, but at a fold it flips."""
        x = lattice(2 * self._element.degree())
        bent = np.flatnonzero(~np.all(self._normals(x, ALL)[1] > 0, axis=1))
        if not len(bent):
            return np.zeros(0, dtype=bool)
        path = [self._normals(CENTRE + share * (x - CENTRE), bent) for share in np.linspace(0, 1, 5)]
        steady = [
            ((level.conj() * next_level).real + up * next_up > 0) & (next_up > -length / 2)
            for (level, up, _), (next_level, next_up, length) in pairwise(path)
        ]
        return ~np.all(steady, axis=(0, 2))

    def points(self, x: np.ndarray) -> np.ndarray:
        """The positions X(x) in space. Shape (cells, points, 3)."""
        return tabulated(self._element, 0, x)[0, 0].T @ self.nodes

    def _jacobians(self, x: np.ndarray) -> np.ndarray:
        """The derivatives of X along the two reference axes. Shape (cells, points, 2, 3)."""
        tables = tabulated(self._element, 1, x if self.curved else CENTRE)
        offsets = self.nodes - self.nodes[:, :1]
        return np.stack([tables[alpha].T @ offsets for alpha in ((1, 0), (0, 1))], axis=2)

    def frames(self, x: np.ndarray) -> np.ndarray:
        """e_1 + i e_2, so that the number z is the vector Re(conj(z) frame). Shape (cells, points, 3)."""
        first = self._first_axes
        normal = self.normals
        if self.curved:
            normal = _unit(np.cross(*np.moveaxis(self._jacobians(x), 2, 0)))
            tilt = np.sum(normal * first, axis=-1) / (1 + np.sum(normal * self.normals, axis=-1))
            first = first - tilt[..., None] * (normal + self.normals)
        return first + 1j * np.cross(normal, first)

    def coframes(self, x: np.ndarray) -> np.ndarray:
        """The dual frame, so that the vector v is the number z = v . coframe. Without a metric it is the frame."""
        return self.frames(x)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """The nodes from the first one, in the frame of the centre and along its normal. Shape (3, cells, nodes)."""
        rotations = np.hstack([self._first_axes, np.cross(self.normals, self._first_axes), self.normals])
        return np.moveaxis(rotations @ (self.nodes - self.nodes[:, :1]).mT, 1, 0).copy()

    def _derivatives(self, x: np.ndarray, order: int, cells: Cells) -> list[tuple[np.ndarray, np.ndarray]]:
        """The partial derivatives of X of one order, from the one along the first axis only to that along the second.

        Each is a pair of arrays of shape (cells, points): its part in the centre's tangent plane, as a complex
        number, and its part along the centre's normal.
        """
        tables = tabulated(self._element, order, x)
        parts = (self._offsets[:, cells] @ tables[order - i, i] for i in range(order + 1))
        return [(first + 1j * second, height) for first, second, height in parts]

    def _normals(self, x: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cross product of the first derivatives: its two parts as in :meth:`_derivatives`, and its length."""
        (a, a_up), (b, b_up) = self._derivatives(x, 1, cells)
        level = 1j * (a_up * b - b_up * a)
        up = a.real * b.imag - a.imag * b.real
        return level, up, np.sqrt(level.real**2 + level.imag**2 + up**2)

    def axes(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        """The coframe theta on the two reference axes, as complex numbers. Shape (cells, points, 2)."""
        if not self.curved:
            return np.broadcast_to(self._flat_axes[cells], (len(self.areas[cells]), len(x), 2))
        level, up, length = self._normals(x, cells)
        tilt = level / (length + up)
        return np.stack([a - height * tilt for a, height in self._derivatives(x, 1, cells)], axis=-1)

    def connection(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        """The connection omega on the two reference axes. Shape (cells, points, 2).

        For the unit normal with the parts (w, h) of :meth:`_derivatives`, it is -Im(conj(w) dw) / (1 + h).
        """
        if not self.curved or self.mesh.geometric_dimension == 2:
            return np.zeros((len(self.areas[cells]), len(x), 2))
        (a, a_up), (b, b_up) = self._derivatives(x, 1, cells)
        level, up, length = self._normals(x, cells)
        factor = -level.conj() / (length * (length + up))
        second = self._derivatives(x, 2, cells)
        # The derivatives of ``level`` along each axis, but for the factor i.
        changes = (da_up * b + a_up * db - db_up * a - b_up * da for (da, da_up), (db, db_up) in pairwise(second))
        return np.stack([(factor * change).real for change in changes], axis=-1)

    def first_form(self, x: np.ndarray, cells: Cells = ALL) -> tuple[np.ndarray, np.ndarray]:
        """The metric in the reference coordinates, and its derivatives along their two axes.

        :returns: the entries 00, 01 and 11, of the shape (3, cells, points), and derivatives (3, 2, cells, points).
        """
        tables = tabulated(self._element, 2, x if self._element.degree() > 1 else CENTRE)
        X = {alpha: self._offsets[:, cells] @ table for alpha, table in tables.items() if sum(alpha)}
        a, b = X[1, 0], X[0, 1]
        dot = partial(np.einsum, "icp,icp->cp")
        slopes = [
            [2 * dot(a, da), dot(a, db) + dot(b, da), 2 * dot(b, db)]
            for da, db in pairwise([X[2, 0], X[1, 1], X[0, 2]])
        ]
        return np.array([dot(a, a), dot(a, b), dot(b, b)]), np.swapaxes(slopes, 0, 1)

    def densities(self, x: np.ndarray, cells: Cells = ALL) -> np.ndarray:
        """The area, per area of the reference triangle. Shape (cells, points)."""
        a, b = np.moveaxis(self.axes(x, cells), 2, 0)
        return (a.conj() * b).imag

    @cached_property
    def _flat_axes(self) -> np.ndarray:
        return np.einsum("cpai,cpi->cpa", self._jacobians(CENTRE), self.frames(CENTRE))

    def push_forward(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The images of reference ``vectors``, one at each point, as complex numbers. Shape (cells, points)."""
        axes = self.axes(x)
        return axes[..., 0] * vectors[:, 0] + axes[..., 1] * vectors[:, 1]

    @cached_property
    def angles(self) -> np.ndarray:
        """The angle at each corner, between the tangents of its two sides. Shape (cells, 3)."""
        ahead, behind = (self.push_forward(VERTICES, VERTICES[other] - VERTICES) for other in (NEXT, PREVIOUS))
        return np.angle(behind / ahead)

    @cached_property
    def vertices(self) -> Sharing:
        """The mesh's vertices, with a slot for each corner."""
        return Sharing.of_nodes(FunctionSpace(self.mesh, "CG", 1))

    @cached_property
    def orientations(self) -> np.ndarray:
        """A sign per cell, which is an orientation of the mesh if one is known."""
        if self.mesh.geometric_dimension == 2:
            return np.sign(self.normals[:, 0, 2]).astype(int)
        return internals.cell_orientations(self.mesh)
