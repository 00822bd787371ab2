"""The distributional Gauss curvature, with a part for each kind of face of the blown-up triangle.

Against a continuous test function v it is::

    K(v) =   sum over the cells           of the integral of K v dA
           + sum over the inner edges     of the integral of [[geodesic curvature]] v ds
           + sum over the inner vertices  of (2 pi - sum of the angles) v

Source: Berchenko-Kogan and Gawlik, arXiv:2402.03198. Its lift is analysed in arXiv:2401.12734.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from FIAT import create_quadrature
from firedrake import Cofunction, Function, FunctionSpace, MeshGeometry
from numpy.polynomial import legendre

from ..adjoint.taping import refuse_on_tape
from ..errors import MAX_DEGREE, SurfaceError, check_integer
from ..internals import fiat_element
from ..mesh.geometry import CENTRE, TRIANGLE, VERTICES, CellGeometry
from ..mesh.metric_geometry import geometry_of
from ..parallel import Sharing, count
from ..surface.connectivity import NEXT, PREVIOUS
from .lifts import lifted, summed_loads

MARGIN = 16
"""The degree of quadrature beyond that of two test functions, for curved cells, whose integrands are no polynomials."""


class GaussCurvature:
    """K dA as Cofunctions on the continuous polynomials of one degree. :func:`gauss_curvature` makes one.

    All ranks must ask for a lift together.

    :arg geometry: the cells and their metric.
    :arg degree: the degree of the test functions.
    """

    cells: Cofunction
    """The curvature inside the cells."""
    edges: Cofunction
    """The jump of geodesic curvature across the inner edges."""
    arcs: Cofunction
    """The angle defects of the inner vertices."""
    functional: Cofunction
    """The sum of ``cells``, ``edges`` and ``arcs``."""
    boundary: Cofunction
    """The boundary's geodesic curvature and turns. With ``functional`` it takes 1 to 2 pi times the Euler number."""
    total: float
    """The value of ``functional`` on the constant 1."""

    def __init__(self, geometry: CellGeometry, degree: int) -> None:
        V = FunctionSpace(geometry.mesh, "CG", degree)
        self._geometry = geometry
        self._element = fiat_element(V)
        self._nodes = nodes = Sharing.of_nodes(V)
        self._degree = 2 * degree + MARGIN * geometry.curved
        self._rule = create_quadrature(TRIANGLE, self._degree)

        inside = np.zeros(nodes.numbers.shape)  # (cells, nodes)
        sides = np.zeros((3, *inside.shape))
        for cells in self._batches() if geometry.curved else ():
            inside[cells], sides[:, cells] = self._integrals(cells)
        valence = Sharing.of_nodes(FunctionSpace(geometry.mesh, "CR", 1)).sum(1)  # (cells, 3)
        if branching := count(geometry.comm, valence > 2):
            raise SurfaceError(f"{branching} cells lie on edges with more than two triangles")
        outer_sides = valence.T[..., None] == 1
        inner = geometry.vertices.sum((valence[:, NEXT] == 1) | (valence[:, PREVIOUS] == 1)) == 0
        self._on_boundary = np.zeros(inside.shape, dtype=bool)
        for edge, numbers in self._element.entity_closure_dofs()[1].items():
            self._on_boundary[:, numbers] |= outer_sides[edge]

        # Each corner takes an equal share of the flat angle at its vertex.
        turns = np.where(inner, 2 * np.pi, np.pi) / geometry.vertices.sum(1) - geometry.angles
        corners = self._element.tabulate(0, VERTICES)[0, 0].T
        parts = inside, np.sum(~outer_sides * sides, axis=0), inner * turns @ corners
        self.cells, self.edges, self.arcs = (summed_loads(V, nodes, part) for part in parts)
        self.functional = summed_loads(V, nodes, np.sum(parts, axis=0))
        self.boundary = summed_loads(V, nodes, np.sum(outer_sides * sides, axis=0) + ~inner * turns @ corners)
        self.total = geometry.comm.allreduce(float(self.functional.dat.data_ro.sum()))

    def _batches(self) -> list[np.ndarray]:
        size = len(self._nodes.numbers)
        return np.array_split(np.arange(size), size * len(self._rule.get_weights()) // 2**16 + 1)

    def _integrals(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """K dA on each cell, and the geodesic curvature on each of its sides, against each test function.

        These are -d omega and d angle + omega, for the connection omega and the angle of the side in the frame. Both
        are integrated by parts, so they need no second derivative of the metric.
        """
        geometry = self._geometry
        x = self._rule.get_points()
        tables = self._element.tabulate(1, x)
        omega = geometry.connection(x, cells) * self._rule.get_weights()[:, None]
        inside = omega[..., 1] @ tables[1, 0].T - omega[..., 0] @ tables[0, 1].T

        t, weights = legendre.leggauss(self._degree // 2 + 1)
        t = np.append((t + 1) / 2, (0, 1))  # the two ends come last, with no weight
        weights = np.append(weights / 2, (0, 0))
        sides = []
        for start, tangent in zip(VERTICES[NEXT], VERTICES[PREVIOUS] - VERTICES[NEXT]):
            x = start + t[:, None] * tangent
            tables = self._element.tabulate(1, x)
            values = tables[0, 0].T
            slopes = (tangent[0] * tables[1, 0] + tangent[1] * tables[0, 1]).T
            along = (geometry.connection(x, cells) @ tangent * weights) @ values
            angle = np.angle((geometry.axes(x, cells) @ tangent) / (geometry.axes(CENTRE, cells) @ tangent))
            bending = angle[:, -1:] * values[-1] - angle[:, -2:-1] * values[-2] - (angle * weights) @ slopes
            inside -= along
            sides.append(along + bending)
        return inside, np.array(sides)

    @cached_property
    def function(self) -> Function:
        """The :meth:`lift` with no boundary values."""
        return self.lift()

    def lift(self, boundary_values: Any = None) -> Function:
        """The continuous K_h for which the integral of K_h v over the metric's area is ``functional`` of v.

        :arg boundary_values: the curvature on the boundary, if it is known. Only the v that vanish there are then
            tested. A metric that approximates a smooth one needs this to converge at the full order.
        :raises ValueError: if the mesh has moved since the curvature was computed.
        """
        refuse_on_tape("GaussCurvature.lift", boundary_values)
        self._geometry.snapshot.check_unmoved("GaussCurvature")
        x = self._rule.get_points()
        values = self._element.tabulate(0, x)[0, 0]
        areas = (self._geometry.densities(x, cells) * self._rule.get_weights() for cells in self._batches())
        masses = np.concatenate([values * area[:, None] @ values.T for area in areas])
        return lifted(self.functional, self._nodes, masses, self._on_boundary, boundary_values)


def gauss_curvature(mesh: MeshGeometry, degree: int = 1, metric: Any = None) -> GaussCurvature:
    """The distributional curvature of a mesh of triangles, or of a metric on it. All ranks must call it together.

    :arg mesh: a mesh of triangles: embedded, curved or intrinsic.
    :arg degree: the degree of the continuous test functions and of the lift, from 1 to 10.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function. By default it is the mesh's own.
    :returns: the parts of the distribution, its total, and its lift.
    :raises SurfaceError: if the metric is not positive definite, or gives an edge two lengths.
    """
    refuse_on_tape("gauss_curvature", metric)
    check_integer("degree", degree, 1, MAX_DEGREE)
    # An error in the metric is differentiated twice here, so it is sampled as finely as for fields three degrees up.
    return GaussCurvature(geometry_of(mesh, metric, degree + 3), degree)
