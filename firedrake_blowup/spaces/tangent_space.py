"""Tangent fields on any triangulated surface, glued by their components along and across each edge."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import DirichletBC, Function, FunctionSpace, MeshGeometry, VectorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from firedrake.petsc import PETSc

from .. import internals
from ..adjoint.taping import refuse_on_tape
from ..errors import MAX_DEGREE, SurfaceError, check_choice, check_integer
from ..mesh.curvature_model import sampled_origin
from ..mesh.foreign import check_room, check_unfolded
from ..mesh.geometry import EDGE_SIDES, EDGE_TANGENTS, VERTICES
from ..mesh.links import walk_links
from ..mesh.metric_geometry import geometry_of
from ..mesh.moved import placement
from ..mesh.source import Origin, origin
from ..parallel import Sharing, count, from_cells, sparse_matrix
from ..surface.connection import MODELS, inherited_form, normal_field, spread_form
from .assembly import Gluing
from .field_geometry import measured_by
from .glued_space import GluedSpace, nodes_under

MAX_SYMMETRY = 24
OTHERS = np.array([[1, 2], [0, 2], [0, 1]])
"""The two edges at each vertex, which are also the two vertices of each edge."""


class TangentSpace(GluedSpace):
    """Fields whose components in each cell's frame are in bP_r.

    Each node has two coefficients (x, y). On an edge they are the components along it and across it, and
    a cell sees them as the complex number ``phase * (x + i sign y)``. With ``symmetry`` n every angle is
    multiplied by n. No orientation is needed: ``sign`` is -1 where a cell is mirrored.

    The broken space ``host`` holds a field's vectors in space, node by node. That is exact on flat cells, and an
    interpolant on curved ones. For n > 1 the angle of such a vector in the cell's frame is n times that of
    the directions it stands for.

    :arg mesh: any mesh of triangles, flat or curved, oriented or not. All ranks make the space together.
    :arg degree: r, from 1 to 10.
    :arg symmetry: n: 1 for vectors, 2 for lines, 4 for crosses.
    :arg gluing: ``"edges"``, or ``"constant"`` for components that are also constant along each edge.
    :arg metric: a UFL tensor or a Regge Function, which gives the lengths and angles instead of the coordinates.
    :raises ValueError: if an argument is out of its range.
    :raises SurfaceError: if the mesh has degenerate or folded cells, pinched vertices, or edges with three triangles.
    """

    def __init__(
        self, mesh: MeshGeometry, degree: int = 1, symmetry: int = 1, gluing: str = "edges", metric: Any = None
    ) -> None:
        check_integer("degree", degree, 1, MAX_DEGREE)
        check_integer("symmetry", symmetry, 1, MAX_SYMMETRY)
        check_choice("gluing", gluing, ("edges", "constant"))
        if gluing == "constant" and degree > 1:
            raise ValueError("the gluing 'constant' exists at degree 1 only")
        self.geometry = geometry = geometry_of(mesh, metric, degree)
        self.mesh = mesh
        self.comm = mesh.comm
        self.degree = int(degree)
        self.symmetry = int(symmetry)

        self._scalars = FunctionSpace(mesh, "bP", self.degree)
        self.element = internals.fiat_element(self._scalars)
        self.points = self.element.nodes.coordinates() @ VERTICES
        """The reference coordinates of the nodes. Shape (nodes, 2)."""
        self.edge_nodes = on_edge = np.array([self.element.entity_dofs()[1][edge] for edge in range(3)])
        """The nodes on each edge. Shape (3, r + 1)."""
        position = {flag.blocks: i for i, flag in enumerate(self.element.flags)}
        self.corner_nodes = np.array([[position[(i,), (3 - i - e,), (e,)] for e in OTHERS[i]] for i in range(3)])
        """The node that is the limit at vertex i along its edge OTHERS[i, j]. Shape (3, 2)."""
        self._scalar_nodes, self._scalar_owned = self.nodes, self.owned = internals.global_cell_nodes(self._scalars)
        edges = Sharing(self.comm, self.nodes[:, on_edge[:, 0]], self.owned)
        self.constant = gluing == "constant"
        if self.constant:
            self._scalars = FunctionSpace(mesh, "CR", 1)
            numbers, self.owned = internals.global_cell_nodes(self._scalars)
            self.nodes = numbers.take(np.argsort(on_edge.ravel()) // 2, axis=1)

        valence = edges.sum(1)
        if branching := count(self.comm, valence > 2):
            raise SurfaceError(f"{branching} cells lie on edges with more than two triangles")
        self.on_boundary = valence == 1
        """Whether each edge of each cell is on the boundary."""
        clash = abs(edges.sum(EDGE_SIDES * geometry.orientations[:, None])) == 2
        self.oriented = not count(self.comm, clash)
        """Whether all cells agree on an orientation. Then (x, y) -> (-y, x) at every node is the quarter turn J."""
        check_unfolded(geometry, edges)
        self.signs = np.repeat(geometry.orientations[:, None], len(self.points), axis=1).astype(np.int8)
        self.signs[:, on_edge] *= np.where(clash & edges.leaders(), -1, 1)[..., None]
        edges.destroy()
        tangents = geometry.push_forward(
            self.points[on_edge.ravel()], np.repeat(EDGE_TANGENTS, self.degree + 1, axis=0)
        )
        self.phases = np.ones(self.nodes.shape, dtype=complex)
        self.phases[:, on_edge.ravel()] = (tangents / abs(tangents)) ** self.symmetry
        if origin(mesh) is None and count(self.comm, self.walk_fans(np.ones((len(self.nodes), 3, 2, 1, 1))) == 0):
            raise SurfaceError("the mesh has pinched vertices, where sheets touch; surface_mesh splits them")

    def dim(self) -> int:
        """The number of real coefficients on all ranks."""
        return 2 * self.comm.allreduce(self.owned)

    def walk_fans(self, transitions: np.ndarray) -> np.ndarray:
        """Carry a frame around each vertex, from corner to corner, by :func:`walk_links`.

        :arg transitions: a k by k matrix for each of the ``corner_nodes``, of the shape (cells, 3, 2, k, k).
        :returns: the frame of each corner, which is 0 where the walk does not reach. Shape (cells, 3, k, k).
        """
        ports = Sharing(self.comm, self._scalar_nodes[:, self.corner_nodes], self._scalar_owned)
        frames = walk_links(self.geometry.vertices.leaders(), ports, transitions)
        ports.destroy()
        return frames

    @cached_property
    def inner_corners(self) -> np.ndarray:
        """Whether each vertex of each cell is away from the boundary."""
        return self.geometry.vertices.sum(self.on_boundary[:, OTHERS].any(axis=2)) == 0

    def connection_form(self, curvature: str) -> np.ndarray:
        """The 1-form alpha that a curvature model adds to the connection of the cells. All ranks must call this.

        :arg curvature: ``"spread"``, ``"normals"``, or ``"vertices"``, for which alpha is 0.
        :returns: the integrals of alpha over each cell's three arcs and then its three edges, of the shape (cells, 6).
            Arcs run anticlockwise about their vertices, and edges anticlockwise about the reference cell.
        """
        check_choice("curvature", curvature, MODELS)
        if curvature == "vertices":
            return np.zeros((len(self.nodes), 6))
        return self.spread_form if curvature == "spread" else self._normals_form

    @cached_property
    def spread_form(self) -> np.ndarray:
        """The :meth:`connection_form` that spreads the angle defects, but for those of the boundary and the cones."""
        return self._spread(placement(self.mesh), "spread")

    @cached_property
    def _normals_form(self) -> np.ndarray:
        source = sampled_origin(self.geometry)
        if self.geometry.curved:  # the cells have normals of their own, and the connection of those
            return self._spread(source, "normals")
        form = normal_field(source.surface.connection).form
        return inherited_form(form, source.surface.triangulation, source.triangles, source.corners)

    def _spread(self, source: Origin | None, curvature: str) -> np.ndarray:
        """Spread the defects that a model does not keep. A refined mesh inherits the form of its unrefined surface."""
        angles = self.geometry.angles
        vertices = self.geometry.vertices
        form = np.zeros((len(angles), 6))
        defects = 2 * np.pi - vertices.sum(angles)
        spread = self.inner_corners
        if source:
            cells = source.surface.triangulation
            connection = source.surface.connection.as_model(curvature)
            spread = spread & ~np.isin(source.vertices, np.flatnonzero(connection.kept))
            if (cells.lineage or connection.correction is not None) and self.geometry.metric is None:
                form = inherited_form(connection.form, cells, source.triangles, source.corners)
                defects -= vertices.sum(form[:, :3])  # what is left is the error of curved cells
        rest = spread_form(np.where(spread, defects, 0), angles, vertices.sum)
        if source is None:
            check_room(self.geometry, rest[:, :3])
        return form + rest

    @property
    def defect_shares(self) -> np.ndarray:
        """Each corner's share of its vertex's angle defect in the spread model, and 0 on the boundary."""
        return self.spread_form[:, :3]

    @cached_property
    def slots(self) -> Sharing:
        """The two coefficients of each node of each cell."""
        return Sharing(self.comm, 2 * self.nodes[..., None] + np.arange(2, dtype=self.nodes.dtype), 2 * self.owned)

    def boundary_coefficients(self) -> np.ndarray:
        """Which owned coefficients lie on the boundary."""
        marks = np.zeros(self.slots.numbers.shape)
        marks[:, self.edge_nodes] = self.on_boundary[:, :, None, None]
        return self.slots.reduce(marks) > 0

    def tagged_coefficients(self, tags: Sequence[int]) -> np.ndarray:
        """Which owned coefficients lie on the edges that have one of these tags.

        :raises ValueError: if no edge has one of them.
        """
        known = sorted(map(int, self.mesh.exterior_facets.unique_markers))
        if unknown := [tag for tag in tags if tag not in known]:
            have = f"its tags are {', '.join(map(str, known))}" if known else "it has no tagged edges"
            raise ValueError(f"no edge of the mesh has the tag {unknown[0]}: {have}")
        return self._fixed([DirichletBC(self._scalars, 0, tuple(tags))])

    def _fixed(self, bcs: Sequence[DirichletBC]) -> np.ndarray:
        return np.repeat(nodes_under(self._scalars, bcs), 2)

    def cell_values(self, coefficients: np.ndarray) -> np.ndarray:
        """From the owned coefficients to the complex values in each cell's frame, of the shape (cells, nodes)."""
        pairs = self.slots.read(coefficients)
        return self.phases * (pairs[..., 0] + 1j * self.signs * pairs[..., 1])

    def load(self, values: np.ndarray) -> np.ndarray:
        """The adjoint of :meth:`cell_values`, which sums loads on the cells into loads on the coefficients."""
        turned = values * self.phases.conj()
        return self.slots.reduce(np.stack([turned.real, self.signs * turned.imag], axis=-1))

    @property
    def gluing(self) -> Gluing:
        """What assembles cell matrices into matrices on the coefficients."""
        return Gluing(self.comm, self.nodes, self.owned, self.phases, self.signs)

    @cached_property
    def host(self) -> WithGeometry:  # type: ignore[override]
        """The broken space, of vectors with components in bP_r, in which fields are returned."""
        return VectorFunctionSpace(self.mesh, "bDG", self.degree)

    @cached_property
    def _frames(self) -> np.ndarray:
        return self.geometry.frames(self.points)[..., : self.mesh.geometric_dimension]

    @cached_property
    def prolongation(self) -> PETSc.Mat:  # type: ignore[override]
        """The matrix from the coefficients to those of the broken space."""
        nodes, owned = internals.global_cell_nodes(self.host)
        dim = self.mesh.geometric_dimension
        along = self._frames * self.phases.conj()[..., None]
        vectors = np.stack([along.real, self.signs[..., None] * along.imag], axis=-1)
        rows = dim * nodes[..., None] + np.arange(dim)
        return sparse_matrix(
            self.comm, (dim * owned, 2 * self.owned), rows[..., None], self.slots.numbers[:, :, None], vectors
        )

    def field(self, values: np.ndarray) -> Function:
        """Make a Function of the broken space from complex values in each cell's frame, of the shape (cells, nodes).

        :raises ValueError: if the mesh has moved since the space was made.
        """
        self.geometry.snapshot.check_unmoved("TangentSpace")
        return measured_by(self.geometry, from_cells(self.host, (values.conj()[..., None] * self._frames).real))

    def values_of(self, expression: Any) -> np.ndarray:
        """The complex values of a vector expression's tangential part, of the shape (cells, nodes).

        :raises ValueError: if the expression has the wrong shape, or the mesh or the metric has changed.
        """
        refuse_on_tape("TangentSpace.values_of", expression)
        self.geometry.snapshot.check_unchanged("TangentSpace")
        if getattr(expression, "ufl_shape", None) != self.host.value_shape:
            raise ValueError(f"expected a UFL vector expression of shape {self.host.value_shape}")
        own = isinstance(expression, Function) and expression.function_space() == self.host
        vectors = (expression if own else Function(self.host).interpolate(expression)).dat.data_ro
        coframes = self.geometry.coframes(self.points)[..., : self.mesh.geometric_dimension]
        return np.sum(vectors[internals.cell_nodes(self.host)] * coframes, axis=-1)
