"""Covariant derivatives of tangent vectors and tensors, as plain UFL.

With P the projection onto the tangent plane and R the quarter turn, the derivative of a vector u along w is::

    P (D_w u) + Gamma(w) u + alpha(w) R u.

The first term is the Levi-Civita derivative of the cell, and Gamma holds the Christoffel symbols of a metric, if one
is given. Those two leave the angle defects at the vertices. The 1-form alpha moves that curvature to where the
curvature model puts it. A tensor gets these terms for each of its indices.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import ufl
from firedrake import BrokenElement, FiniteElement, FunctionSpace, MeshGeometry, TensorFunctionSpace
from firedrake.functionspaceimpl import WithGeometry
from ufl import dot, outer
from ufl.algorithms.analysis import has_type

from fiat_blowup.families import blowup_degree

from ..mesh.curvature_model import choose_curvature
from ..mesh.geometry import EDGE_SIDES, EDGE_TANGENTS, CellGeometry
from ..mesh.metric_geometry import MetricGeometry
from ..mesh.normals import fan_normals, fitted_normals, mean_normals
from ..mesh.orientation import check_oriented
from ..mesh.own_metric import has_own_metric, metric_of
from ..mesh.source import origin
from ..parallel import count
from .curvature_density import curvature_density, geometric_data
from .flux import flux_of
from .guards import GeometricData, tangent_families
from .least_weight import least_divergence_weight
from .measure import blowup_dx
from .tangent_space import TangentSpace

Expr: TypeAlias = ufl.core.expr.Expr

NO_DEFECT = 1e-12
"""Radians. Angle defects below this are rounding errors, and forms compile faster without them."""
METRIC_JUMP = 1e-8
"""The change of a metric's shear and stretch across an edge that still counts as rounding."""
METRIC_DEGREE = 3
"""A metric is checked at the nodes of this degree."""


class Connection:
    """The calculus of tangent fields on a mesh of triangles, flat or curved.

    Fields are UFL vectors or matrices in the mesh's coordinates, usually from the families ``bT``, ``bQ`` and ``bTT``.
    A gradient's new index comes last, as in UFL. All ranks make a connection together, and must make a new one if the
    mesh moves.

    :arg mesh: a mesh of triangles in the plane or in space.
    :arg curvature: ``"spread"``, ``"vertices"``, ``"normals"``, or None to choose, as for :func:`bochner_eigenpairs`.
        The attribute ``curvature`` names the model that is used.
    :arg metric: a UFL tensor or a Regge Function. Forms must then use :meth:`inner` and :meth:`dx`, and a matrix is a
        linear map of vectors.
    :raises ValueError: for another mesh or model, or a metric that does not suit them.
    :raises SurfaceError: if the mesh is no surface, or has degenerate cells.
    """

    def __init__(self, mesh: MeshGeometry, curvature: str | None = None, metric: Any = None) -> None:
        self.curvature = choose_curvature(mesh, curvature, metric).model
        space = TangentSpace(mesh, 1 if metric is None else METRIC_DEGREE, metric=metric)
        self.mesh = mesh
        self.geometry = space.geometry
        self.metric = metric = metric_of(mesh) if metric is None and has_own_metric(mesh) else metric
        self.area: float = space.geometry.area
        self._form = space.connection_form(self.curvature)
        self._alpha = _connection_form(space, self._form)
        self._while_flat: Any = 1
        """A factor 1 with which Firedrake's assembly refuses a surface that had no alpha, once it may need one."""
        may_bend = mesh.geometric_dimension == 3 or space.geometry.snapshot.data
        if self._alpha is None and self.curvature != "vertices" and may_bend:
            self._while_flat = GeometricData(FunctionSpace(mesh, "DG", 0), name="flatness")
            self._while_flat.dat.data_wo[:] = 1
            self._while_flat.snapshot = space.geometry.snapshot
        self.admits_bT: bool = metric is None or _is_continuous(space)
        """Whether the fields of ``bT``, which know only the mesh's coordinates, are continuous in the metric."""
        self.admits_bQ: bool = metric is None or (self.admits_bT and _is_conformal(space))
        """Whether the tensors of ``bQ`` are also symmetric in the metric, as they are if it keeps the angles."""
        self.density: Any = 1
        """The metric's area over that of the coordinates."""

        J = ufl.Jacobian(mesh)
        self._tangential = ufl.Identity(2) if mesh.geometric_dimension == 2 else dot(J, ufl.JacobianInverse(mesh))
        wedge = outer(J[:, 1], J[:, 0]) - outer(J[:, 0], J[:, 1])
        gram = dot(J.T, J if metric is None else dot(metric, J))  # the metric on the reference cell
        self._reference_turn = (wedge if metric is None else dot(wedge, metric)) / ufl.sqrt(ufl.det(gram))
        """The quarter turn in the sense of the reference cell, which needs no orientation."""
        if metric is not None:
            self._inverse = dot(J, dot(ufl.inv(gram), J.T))
            self.density = ufl.sqrt(ufl.det(gram) / ufl.det(dot(J.T, J)))

    def grad(self, u: Expr) -> Expr:
        """The gradient of a scalar, or the covariant derivative of a tangent vector or 2-tensor.

        With the quarter turn R and the 1-form alpha of the curvature model, the derivative along w is::

            P (D_w u) + alpha(w) R u                of a vector,
            P (D_w T) P + alpha(w) (R T - T R)      of a tensor.

        :arg u: a UFL expression of rank 0, 1 or 2.
        :returns: an expression with one more index, so that ``dot(grad(u), w)`` is the derivative along w.
        :raises ValueError: for another shape, or for a family that does not suit the metric.
        """
        rank = self._rank(u, "grad", 0, 1, 2)
        if rank == 0:
            return self._slopes(u) if self.metric is None else dot(self._inverse, ufl.grad(u))
        return self._covariant(u, rank)

    def strain(self, u: Expr) -> Expr:
        """The symmetric part of the covariant derivative, which vanishes for a Killing field.

        :arg u: a UFL vector.
        :returns: a matrix, which is symmetric in the metric.
        :raises ValueError: for another shape, or for a family that does not suit the metric.
        """
        self._rank(u, "strain", 1)
        derivative = self.grad(u)
        if self.metric is None:
            return ufl.sym(derivative)
        return (derivative + dot(self._inverse, dot(derivative.T, self.metric))) / 2

    def div(self, u: Expr, exact: bool = False) -> Expr:
        """The divergence of a tangent vector, or of a tangent tensor in its last index: the trace of :meth:`grad`.

        :arg u: a UFL expression of rank 1, 2 or 3.
        :arg exact: leave out the last index's term in alpha. That gives minus the adjoint of :meth:`grad`, so
            integration by parts is exact. For a vector it is the flux per area, which a pressure needs.
        :returns: an expression with one index less.
        :raises ValueError: for another shape, or for a family that does not suit the metric.
        """
        rank = self._rank(u, "div", 1, 2, 3)
        derivative = self._covariant(u, rank - 1 if exact else rank)
        if rank > 1 and self.metric is not None:
            derivative = dot(derivative, self._inverse)
        *rows, i = ufl.indices(rank)
        return ufl.as_tensor(derivative[(*rows, i, i)], tuple(rows))

    def curl(self, u: Expr, exact: bool = False) -> Expr:
        """The skew part of a vector's :meth:`grad`, as a scalar. Of a scalar f it is ``-turn(grad(f))``, as in UFL.

        :arg u: a UFL vector or scalar.
        :arg exact: leave out a vector's term in alpha. That gives the circulation per area, which is the adjoint
            of a scalar's curl.
        :returns: a scalar or a vector.
        :raises ValueError: for another shape, or for a family that does not suit the metric.
        :raises SurfaceError: if the cells have no consistent orientation.
        """
        if self._rank(u, "curl", 0, 1) == 0:
            return -self.turn(self.grad(u))
        return -self._orientation * ufl.tr(dot(self._reference_turn, self._covariant(u, 0 if exact else 1)))

    def flux(self, u: Expr) -> Expr:
        """The field of BDM that has the same flux through each edge as a field of ``bT``, and the same inner moments.

        Use it for the velocity and its test function in every term of a flow but the viscous one, with a pressure in
        ``DG`` of one degree less. Then ``ufl.div(nabla.density * nabla.flux(u))`` vanishes at every point.

        :arg u: a Function, test or trial function of ``bT``, or a linear combination of some of one degree.
        :returns: a UFL vector, which may be differentiated and restricted to the sides of an edge.
        :raises ValueError: for any other expression, or a metric that does not suit ``bT``.
        """
        self._rank(u, "flux", 1)
        return flux_of(u, self.geometry, self.density)

    def turn(self, u: Expr) -> Expr:
        """The quarter turn, anticlockwise about the normal n.

        :arg u: a UFL vector.
        :returns: the vector n x u.
        :raises ValueError: for another shape, or for a family that does not suit the metric.
        :raises SurfaceError: if the cells have no consistent orientation.
        """
        self._rank(u, "turn", 1)
        return self._orientation * dot(self._reference_turn, u)

    def inner(self, a: Expr, b: Expr) -> Expr:
        """The inner product of two scalars, vectors, tensors or their gradients. With no metric it is UFL's.

        :arg a: a UFL expression. Its first index is that of a vector, and any others are those of covectors.
        :arg b: an expression of the same shape.
        :returns: a scalar expression.
        """
        if self.metric is not None:
            for index in range(len(ufl.as_ufl(a).ufl_shape)):
                a = _applied(self._inverse if index else self.metric, a, index)
        return ufl.inner(a, b)

    def dx(self, V: WithGeometry, vertex_weight: float | None = None, degree: int | None = None) -> Any:
        """The measure :func:`blowup_dx`, times the metric's area.

        :arg V: a space with a blow-up element, whose highest degree sets the defaults.
        :arg vertex_weight: w, by default that of :func:`blowup_dx`.
        :arg degree: the degree of the integrand, by default that of a mass matrix.
        :returns: a cell measure.
        :raises ValueError: if V has no blow-up element, or the square of an operator could be negative at this weight.
        """
        measure = blowup_dx(V, vertex_weight, degree)
        r = blowup_degree([V.ufl_element()])
        if vertex_weight is not None and vertex_weight < (least := least_divergence_weight(r)):
            raise ValueError(
                f"the vertex weight {vertex_weight:g} is too small: at degree {r} the squares of the divergence and "
                f"the curl are indefinite below {least:.4g}. blowup_dx allows it, for the gradient and the strain"
            )
        return measure if self.metric is None else WeightedMeasure(self.density, measure)

    @cached_property
    def gauss_curvature(self) -> Expr:
        """The curvature K of this connection, as a scalar UFL expression. All ranks must ask for it together.

        With it ``inner(grad(u), grad(v)) + K * inner(u, v)`` is the form of the Hodge Laplacian, as is
        ``div(u) * div(v) + curl(u) * curl(v)``. The curvature of a crease lies on its edges. A cell integral that
        is linear in K counts it there, and all else sees it spread over the cells beside the crease. The
        defects of cone points are left out, as fields of finite energy vanish there.
        """
        self.geometry.snapshot.check_unchanged("Connection")
        degree = self.mesh.ufl_coordinate_element().embedded_superdegree
        if isinstance(self.geometry, MetricGeometry):
            degree = max(degree, METRIC_DEGREE + 1)
        return curvature_density(self.geometry, self._form, degree * self.geometry.curved, self.density)

    @property
    def normal(self) -> Expr:
        """The unit normal n of the surface, as a UFL vector. All ranks must ask for it together.

        Curved cells have their own. Flat cells have that of the surface which the curvature model takes them for: a
        smooth one, one with creases, or the polyhedron.

        :raises ValueError: if the mesh is not in space, or has a metric.
        :raises SurfaceError: if the cells have no consistent orientation.
        """
        return self._normal_and_gradient[0]

    @property
    def shape_operator(self) -> Expr:
        """The gradient of the :attr:`normal` along the surface: a symmetric UFL matrix S with S n = 0.

        Its eigenvalues are the principal curvatures, which are positive on a sphere with its outward normal. The
        membrane strain of the displacement u + w n is ``strain(u) + w * S``.
        """
        return self._normal_and_gradient[1]

    @cached_property
    def _normal_and_gradient(self) -> tuple[Expr, Expr]:
        mesh = self.mesh
        source = origin(mesh)
        if (
            mesh.geometric_dimension != 3
            or self.metric is not None
            or (source and not source.surface.triangulation.embedded)
        ):
            raise ValueError("the normal and the shape operator need a surface in space, with no other metric")
        self.geometry.snapshot.check_unchanged("Connection")
        side = self._orientation
        J = ufl.Jacobian(mesh)
        normal = ufl.cross(J[:, 0], J[:, 1])
        if self.geometry.curved:  # their own normals jump a little at the edges, and would lose that curvature
            gradient = ufl.grad(self._nodal(mean_normals(self.geometry)))
        elif self.curvature == "vertices":
            gradient = ufl.zero(3, 3)
        elif self.curvature == "normals":
            normal = self._nodal(fan_normals(self.geometry))
            gradient = ufl.grad(normal)
        else:
            normal, gradient = map(self._nodal, fitted_normals(self.geometry))
        normal = normal / ufl.sqrt(dot(normal, normal))
        P = ufl.Identity(3) - outer(normal, normal)
        return side * normal, side * dot(P, dot(ufl.sym(gradient), P))

    def _nodal(self, values: np.ndarray) -> GeometricData:
        """The function that has given values at the nodes of each cell's coordinates."""
        element = BrokenElement(self.mesh.ufl_coordinate_element().sub_elements[0])
        V = TensorFunctionSpace(self.mesh, element, shape=values.shape[2:])
        return geometric_data(GeometricData(V, name="shape of the surface"), values, self.geometry)

    def _rank(self, u: Expr, name: str, *ranks: int) -> int:
        """The rank of u, after checking that the operator ``name`` takes it and that its families suit the metric."""
        shapes = [(self.mesh.geometric_dimension,) * rank for rank in ranks]
        if (shape := getattr(u, "ufl_shape", None)) not in shapes:
            given = type(u).__name__ if shape is None else f"the shape {shape}"
            raise ValueError(f"{name} takes a UFL expression of shape {' or '.join(map(str, shapes))}, not {given}")
        families = tangent_families(u) if shape and self.metric is not None else set()
        if families and not self.admits_bT:
            raise ValueError(
                "the metric jumps across edges, so the fields of bT, bQ and bTT are not continuous in it: "
                "use those of TangentSpace(mesh, degree, metric=...)"
            )
        if "bQ" in families and not self.admits_bQ:
            raise ValueError(
                "the metric has other angles than the mesh, so the tensors of bQ are not symmetric in it: use bTT"
            )
        return len(shape)

    def _slopes(self, u: Expr) -> Expr:
        """The derivatives along the surface. UFL's own also has a normal one where the position occurs."""
        return dot(ufl.grad(u), self._tangential) if has_type(u, ufl.SpatialCoordinate) else ufl.grad(u)

    def _covariant(self, u: Expr, turned: int) -> Expr:
        """The derivative within each cell, plus the terms in alpha of the first ``turned`` indices of u."""
        derivative = (self._while_flat if turned else 1) * self._levi_civita(u)
        for index in range(turned) if self._alpha is not None else ():
            derivative += outer(self._acting(self._reference_turn, u, index), self._alpha)
        return derivative

    def _levi_civita(self, u: Expr) -> Expr:
        """The derivative within each cell, which leaves the angle defects at the vertices."""
        derivative = self._slopes(u)
        indices = range(len(u.ufl_shape))
        for index in indices:
            derivative = _applied(self._tangential, derivative, index)
        for index in indices if self.metric is not None else ():
            *entry, j = ufl.indices(len(indices) + 1)
            derivative += ufl.as_tensor(self._acting(self._christoffel[:, j, :], u, index)[tuple(entry)], (*entry, j))
        return derivative

    def _acting(self, matrix: Expr, u: Expr, index: int) -> Expr:
        """A connection matrix A acts on the first index of a tensor as A, and on any other as minus A^T."""
        return _applied(-dot(self._tangential, matrix.T) if index else matrix, u, index)

    @cached_property
    def _christoffel(self) -> Expr:
        """Gamma, which a metric g adds to the mesh's own connection: entry (i, j, k) is component i of D_j e_k.

        It is ``g^im (d_j g_mk + d_k g_mj - d_m g_jk) / 2``, for the tangential part of g.
        """
        P = self._tangential
        g = dot(P, dot(self.metric, P))
        if not ufl.domain.extract_domains(g):
            return ufl.zero(*P.ufl_shape, self.mesh.geometric_dimension)
        slopes = ufl.grad(g)
        i, j, k, m, n = ufl.indices(5)
        lowered = (slopes[m, k, n] + slopes[m, n, k] - slopes[n, k, m]) / 2
        return ufl.as_tensor(self._inverse[i, m] * lowered * P[n, j], (i, j, k))

    @cached_property
    def _orientation(self) -> Expr:
        """1 where the reference cell's sense of rotation is that of the surface, and -1 elsewhere."""
        if self.mesh.geometric_dimension == 2:
            return ufl.sign(ufl.JacobianDeterminant(self.mesh))
        check_oriented(self.mesh)
        return ufl.classes.CellOrientation(self.mesh)


@dataclass(frozen=True)
class WeightedMeasure:
    """A measure times a density. Calling it selects a subdomain or a degree, as for any measure.

    :arg density: a scalar UFL expression.
    :arg measure: a UFL measure.
    """

    density: Expr
    measure: ufl.Measure

    def __call__(self, *arguments: Any, **options: Any) -> WeightedMeasure:
        return WeightedMeasure(self.density, self.measure(*arguments, **options))

    def __rmul__(self, integrand: Any) -> ufl.Form:
        return integrand * self.density * self.measure


def _applied(matrix: Expr, tensor: Expr, index: int) -> Expr:
    """The product of a matrix with a tensor in one of its indices."""
    entry = ufl.indices(len(tensor.ufl_shape))
    summed = ufl.Index()
    return ufl.as_tensor(matrix[entry[index], summed] * tensor[(*entry[:index], summed, *entry[index + 1 :])], entry)


def _is_conformal(space: TangentSpace) -> bool:
    """Whether the metric is a multiple of the mesh's own at every node."""
    own, measured = (geometry.axes(space.points) for geometry in (CellGeometry(space.mesh), space.geometry))
    scales = measured / own  # (cells, nodes, 2): complex factors, which a conformal metric has alike on both axes
    return not count(space.comm, abs(scales[..., 1] / scales[..., 0] - 1) > METRIC_JUMP)


def _is_continuous(space: TangentSpace) -> bool:
    """Whether the two cells of each edge agree on the angle and the length that the metric gives to its normal.

    Divided by the edge's tangent, a vector is a complex number. The mesh's own normal is then i, and the metric
    makes it ``shear + i stretch``. Both cells must find the same number.
    """
    nodes = space.edge_nodes.ravel()
    x = space.points[nodes]
    tangents = np.repeat(EDGE_TANGENTS, space.degree + 1, axis=0)
    own, measured = (
        geometry.push_forward(x, tangents[:, ::-1] * (-1, 1)) / geometry.push_forward(x, tangents)
        for geometry in (CellGeometry(space.mesh), space.geometry)
    )
    normals = (measured - own.real) / own.imag  # (cells, edge nodes)
    parts = np.zeros(space.slots.numbers.shape)  # (cells, nodes, 2)
    parts[:, nodes] = np.stack([space.signs[:, nodes] * normals.real, normals.imag], axis=-1)
    jumps = space.slots.sum(parts) / space.slots.sum(1) - parts
    return not count(space.comm, np.linalg.norm(jumps[:, nodes], axis=-1) > METRIC_JUMP * abs(normals))


def _connection_form(space: TangentSpace, integrals: np.ndarray) -> GeometricData | None:
    """The 1-form alpha with these integrals, in the sense of each reference cell, or None if it vanishes."""
    if not count(space.comm, abs(integrals) > NO_DEFECT):
        return None
    V = FunctionSpace(space.mesh, BrokenElement(FiniteElement("bN1curl", "triangle", 1)))
    # The element lists the edges first, and runs along each face towards the vertex of the higher number.
    values = np.roll(integrals, 3, axis=1) * np.tile(EDGE_SIDES, 2)
    return geometric_data(GeometricData(V, name="connection form"), values, space.geometry)
