"""The distributional Riemann curvature of a Regge metric g on tetrahedra.

In three dimensions the Riemann tensor is equivalent to the curvature operator Q, which is minus the Einstein tensor:
Q(n, n) is the sectional curvature of the plane with the unit normal n. Against a Regge test function U it is::

    Q(U) =   sum over the cells         of the integral of <Q, U>
           + sum over the inner facets  of the integral of <[[H h - II]], U>
           + sum over the inner edges   of the integral of (2 pi - sum of the dihedral angles) U(t, t)

Here h is the metric of a facet, II its second fundamental form for a cell's outward normal, and H the trace of II.
The jump [[.]] adds the facet's two cells, and t is the edge's unit tangent. All products and measures are those of g.
The scalar curvature against a continuous v is 2 Q(v g).

Source: Gopalakrishnan, Neunteufel, Schoeberl and Wardetzky, arXiv:2311.01603.

Each term is summed cell by cell in reference coordinates, where the Regge basis needs no mapping.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from FIAT import create_quadrature, ufc_simplex
from firedrake import Cofunction, Function, FunctionSpace, MeshGeometry
from firedrake.functionspaceimpl import WithGeometry

from ..adjoint.taping import refuse_on_tape
from ..errors import SurfaceError, check_integer
from ..internals import cell_nodes, fiat_element
from ..mesh.sampled_metric import embedded_points, sampled_metric
from ..mesh.source import Snapshot
from ..parallel import Sharing, count
from ..surface.polynomial_metric import PolynomialMetric, unpacked
from .lifts import lifted, summed_loads
from .riemann_densities import (
    COLUMNS,
    COUNTS,
    FACETS_AT_EDGES,
    ROWS,
    TETRAHEDRON,
    cell_density,
    edge_density,
    facet_density,
    inverse_and_volume,
)

MAX_TEST_DEGREE = 5
"""The metric is then sampled at degree 10, which has 286 points in each cell."""
SAMPLING_MARGIN = 5
"""The degree of the sampled metric beyond that of the test functions. Curvature costs two of these orders."""
UNRESOLVED = 1e-4
"""A polynomial that misses the metric by this share gets a warning: two derivatives make the error about 1%."""
QUADRATURE_MARGIN = 8
"""The degree of quadrature beyond that of two test functions, as the integrands are no polynomials."""
BATCH_POINTS = 2**12
"""The quadrature points of all the cells in one batch, whose second derivatives then take 2 MB."""


class RiemannCurvature:
    """The curvature operator Q of a metric on tetrahedra, as a distribution. :func:`riemann_curvature` makes one.

    Its parts are Cofunctions on the Regge space of one degree. A lift is the finite element function that represents
    such a functional in the L2 product of the metric. All ranks must ask for one together.

    :arg mesh: a mesh of tetrahedra.
    :arg metric: the sampled metric.
    :arg degree: the degree of the test functions.
    """

    cells: Cofunction
    """The curvature inside the cells."""
    facets: Cofunction
    """The jump of H h - II across the inner facets, where II is the second fundamental form and H its trace."""
    edges: Cofunction
    """The angle defects of the inner edges."""
    functional: Cofunction
    """The sum of ``cells``, ``facets`` and ``edges``: minus the Einstein tensor, times the volume form."""
    boundary: Cofunction
    """H h - II on the boundary, and pi minus the dihedral angles at its edges."""
    scalar_functional: Cofunction
    """The scalar curvature times the volume form, on the continuous polynomials of the same degree."""
    total: float
    """The total scalar curvature: the value of ``scalar_functional`` on the constant 1."""
    boundary_total: float
    """Twice the boundary's total mean curvature, with its edges. Add ``total`` for the Einstein-Hilbert action."""

    def __init__(self, mesh: MeshGeometry, metric: PolynomialMetric, degree: int) -> None:
        self._metric = metric
        self._snapshot = Snapshot(mesh)
        self._quadrature_degree = 2 * degree + QUADRATURE_MARGIN
        self._tensors = FunctionSpace(mesh, "Regge", degree)
        self._scalars = FunctionSpace(mesh, "CG", degree)
        self._tensor_nodes = Sharing.of_nodes(self._tensors)
        self._scalar_nodes = Sharing.of_nodes(self._scalars)

        cells_at_facets = Sharing.of_nodes(FunctionSpace(mesh, "CR", 1)).sum(1)  # (cells, 4)
        if branching := count(mesh.comm, cells_at_facets > 2):
            raise SurfaceError(f"{branching} cells lie on facets with more than two tetrahedra")
        edges = Sharing.of_nodes(FunctionSpace(mesh, "N1curl", 1))
        self._outer_facets = cells_at_facets == 1
        outer_edges = edges.sum(self._outer_facets[:, FACETS_AT_EDGES].any(axis=2)) > 0  # (cells, 6)
        flat_angles = np.where(outer_edges, np.pi, 2 * np.pi) / edges.sum(1)

        # Each of these has a row for each cell: the loads on the tensors, and then those on the scalars.
        cells = self._cell_loads()
        facets = np.stack([self._facet_loads(facet) for facet in range(4)], axis=2)
        hinges = np.stack([self._edge_loads(edge, flat_angles[:, edge]) for edge in range(6)], axis=2)
        parts = [cells, np.vecdot(facets, ~self._outer_facets[:, None]), np.vecdot(hinges, ~outer_edges[:, None])]
        boundary = np.vecdot(facets, self._outer_facets[:, None]) + np.vecdot(hinges, outer_edges[:, None])

        self.cells, self.facets, self.edges = (self._cofunctions(part)[0] for part in parts)
        self.functional, self.scalar_functional = self._cofunctions(np.sum(parts, axis=0))
        self.boundary, boundary_scalar = self._cofunctions(boundary)
        self.total = mesh.comm.allreduce(float(self.scalar_functional.dat.data_ro.sum()))
        self.boundary_total = mesh.comm.allreduce(float(boundary_scalar.dat.data_ro.sum()))

    def _rule(self, dimension: int) -> tuple[np.ndarray, np.ndarray]:
        rule = create_quadrature(ufc_simplex(dimension), self._quadrature_degree)
        return rule.get_points(), rule.get_weights()

    def _batches(self, x: np.ndarray, order: int) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Runs of cells, each with the metric and its derivatives up to an order at the points ``x``."""
        size = len(self._outer_facets)
        for cells in np.array_split(np.arange(size), size * len(x) // BATCH_POINTS + 1):
            yield cells, self._metric.jet(x, order, cells)

    def _loads(self, x: np.ndarray, weights: np.ndarray, order: int, density: Callable) -> np.ndarray:
        """Integrate a tensor density D against the test functions: D : U for each tensor, then 2 (D : g) v."""
        tensors, scalars = (_basis(V, x) for V in (self._tensors, self._scalars))
        tensors = tensors[:, ROWS, COLUMNS].transpose(1, 2, 0).copy()  # (entries, points, functions)
        loads = []
        for cells, (g, *derivatives) in self._batches(x, order):
            weighted = density(cells, g, *derivatives) * np.outer(COUNTS, weights)[:, None]
            on_tensors = np.sum(weighted @ tensors, axis=0)
            on_scalars = 2 * np.sum(weighted * g, axis=0) @ scalars.T
            loads.append(np.hstack([on_tensors, on_scalars]))
        return np.concatenate(loads)

    def _cell_loads(self) -> np.ndarray:
        return self._loads(*self._rule(3), 2, lambda cells, g, dg, ddg: cell_density(g, dg, ddg))

    def _facet_loads(self, facet: int) -> np.ndarray:
        points, weights = self._rule(2)
        x, tangents = embedded_points(TETRAHEDRON, 2, facet, points)
        return self._loads(x, weights, 1, lambda cells, g, dg: facet_density(g, dg, facet, tangents))

    def _edge_loads(self, edge: int, flat_angles: np.ndarray) -> np.ndarray:
        points, weights = self._rule(1)
        x, (tangent,) = embedded_points(TETRAHEDRON, 1, edge, points)
        return self._loads(x, weights, 0, lambda cells, g: edge_density(g, edge, tangent, flat_angles[cells]))

    def _cofunctions(self, loads: np.ndarray) -> tuple[Cofunction, Cofunction]:
        on_tensors, on_scalars = np.split(loads, [self._tensor_nodes.numbers.shape[1]], axis=1)
        return (
            summed_loads(self._tensors, self._tensor_nodes, on_tensors),
            summed_loads(self._scalars, self._scalar_nodes, on_scalars),
        )

    def _lifted(self, functional: Cofunction, nodes: Sharing, masses: np.ndarray, boundary_values: Any) -> Function:
        self._snapshot.check_unmoved("RiemannCurvature")
        refuse_on_tape("a lift of RiemannCurvature", boundary_values)
        on_boundary = np.zeros(nodes.numbers.shape, dtype=bool)
        for facet, numbers in fiat_element(functional.function_space().dual()).entity_closure_dofs()[2].items():
            on_boundary[:, numbers] |= self._outer_facets[:, [facet]]
        return lifted(functional, nodes, masses, on_boundary, boundary_values)

    def _lift_tensor(self, functional: Cofunction, boundary_values: Any = None) -> Function:
        """The lift in the inner product of g, which is the integral of tr(inv(g) U inv(g) V) sqrt(det g)."""
        x, weights = self._rule(3)
        basis = np.moveaxis(_basis(self._tensors, x), 3, 1)  # (functions, points, 3, 3)
        masses = []
        for _, (g,) in self._batches(x, 0):
            inverses, volumes = inverse_and_volume(g)
            for inverse, volume in zip(unpacked(inverses).transpose(2, 3, 0, 1), volumes * weights):
                mixed = inverse @ basis
                masses.append(np.tensordot(mixed * volume[:, None, None], mixed, axes=((1, 2, 3), (1, 3, 2))))
        matrices = np.reshape(masses, (-1, len(basis), len(basis)))
        return self._lifted(functional, self._tensor_nodes, matrices, boundary_values)

    def lift_scalar(self, boundary_values: Any = None) -> Function:
        """The continuous R_h for which the integral of R_h v over the metric's volume is ``scalar_functional`` of v.

        :arg boundary_values: the scalar curvature on the boundary, in UFL, if it is known. Only the v that vanish there
            are then tested. The interpolant of a smooth metric needs this to converge up to the boundary.
        """
        x, weights = self._rule(3)
        basis = _basis(self._scalars, x)
        masses = [basis * (inverse_and_volume(g)[1] * weights)[:, None] @ basis.T for _, (g,) in self._batches(x, 0)]
        return self._lifted(self.scalar_functional, self._scalar_nodes, np.concatenate(masses), boundary_values)

    def lift_einstein(self, boundary_values: Any = None) -> Function:
        """The Regge function G_h, with lower indices, whose integral against U is minus ``functional`` of U.

        :arg boundary_values: the Einstein tensor on the boundary, as for :meth:`lift_scalar`.
        """
        negative = Cofunction(self._tensors.dual())
        negative.dat.data_wo[:] = -self.functional.dat.data_ro
        return self._lift_tensor(negative, boundary_values)

    @cached_property
    def scalar(self) -> Function:
        """The scalar curvature: :meth:`lift_scalar` with no boundary values."""
        return self.lift_scalar()

    @cached_property
    def einstein(self) -> Function:
        """The Einstein tensor: :meth:`lift_einstein` with no boundary values."""
        return self.lift_einstein()

    @cached_property
    def ricci(self) -> Function:
        """The Ricci tensor, with lower indices: the Regge function nearest to ``einstein`` + ``scalar`` g / 2.

        Like those two, it does not converge at a boundary for the interpolant of a smooth metric.
        """
        x, weights = self._rule(3)
        scalar = self.scalar.dat.data_ro_with_halos[cell_nodes(self._scalars)] @ _basis(self._scalars, x)

        def half_trace(cells: np.ndarray, g: np.ndarray) -> np.ndarray:  # <R g / 2, U> is R tr(inv(g) U) / 2
            inverse, volume = inverse_and_volume(g)
            return scalar[cells] / 2 * volume * inverse

        functional = self._cofunctions(self._loads(x, weights, 0, half_trace))[0]
        functional.dat.data[:] -= self.functional.dat.data_ro
        return self._lift_tensor(functional)


def _basis(V: WithGeometry, x: np.ndarray) -> np.ndarray:
    """The reference basis of a space at some points, with the shape (functions, *value shape, points)."""
    return fiat_element(V).tabulate(0, x)[0, 0, 0]


def riemann_curvature(mesh: MeshGeometry, degree: int = 1, metric: Any = None) -> RiemannCurvature:
    """The distributional curvature of a metric on a mesh of tetrahedra. All ranks must call it together.

    :arg mesh: a mesh of tetrahedra. It may have a boundary, be periodic, or have curved cells.
    :arg degree: the degree of the test functions and of the lifts, from 1 to 5.
    :arg metric: a Regge Function, or a UFL tensor in the mesh's coordinates. It is read once, now. By default it is
        the Euclidean metric.
    :returns: the parts of the distribution, its total, and its lifts.
    :raises TypeError: if ``mesh`` is no mesh.
    :raises ValueError: if the cells are no tetrahedra, or the metric has the wrong shape or mesh.
    :raises SurfaceError: if the metric is not positive definite, two cells disagree on a facet, or three share one.
    """
    if not isinstance(mesh, MeshGeometry):
        raise TypeError(f"expected a Firedrake mesh, not {type(mesh).__name__}")
    if (cell := mesh.ufl_cell().cellname) != "tetrahedron":
        raise ValueError(f"riemann_curvature needs tetrahedra, not {cell} cells. For triangles, use gauss_curvature")
    refuse_on_tape("riemann_curvature", metric)
    check_integer("degree", degree, 1, MAX_TEST_DEGREE)
    metric = ufl.Identity(mesh.geometric_dimension) if metric is None else metric
    sampling = degree + SAMPLING_MARGIN
    if isinstance(metric, Function | ufl.Identity):  # J' g J is a polynomial
        sampling = 2 * (mesh.ufl_coordinate_element().embedded_superdegree - 1)
        sampling += metric.ufl_element().embedded_superdegree if isinstance(metric, Function) else 0
    return RiemannCurvature(mesh, sampled_metric(mesh, metric, sampling, UNRESOLVED), degree)
