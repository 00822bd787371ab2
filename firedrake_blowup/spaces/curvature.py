"""The distributional Gauss curvature, with a part for each kind of face of the blown-up triangle.

Against a continuous test function v it is::

    K(v) =   sum over the cells           of the integral of K v dA
           + sum over the inner edges     of the integral of [[geodesic curvature]] v ds
           + sum over the inner vertices  of (2 pi - sum of the angles) v

A curvature model moves some of the last sum into the others: see :mod:`.curvature_moments`.

Source: Berchenko-Kogan and Gawlik, arXiv:2402.03198. Its lift is analysed in arXiv:2401.12734.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Cofunction, Function, FunctionSpace, MeshGeometry

from ..adjoint.taping import refuse_on_tape
from ..errors import MAX_DEGREE, SurfaceError, check_integer
from ..internals import fiat_element
from ..mesh.curvature_model import choose_curvature
from ..mesh.geometry import VERTICES, CellGeometry
from ..mesh.metric_geometry import MetricGeometry, geometry_of
from ..mesh.source import origin
from ..parallel import Sharing, count
from ..surface.connectivity import NEXT, PREVIOUS
from .curvature_moments import CurvatureMoments
from .lifts import lifted, summed_loads
from .tangent_space import TangentSpace


class GaussCurvature:
    """K dA as Cofunctions on the continuous polynomials of one degree. :func:`gauss_curvature` makes one.

    All ranks must ask for a lift together.

    :arg geometry: the cells and their metric.
    :arg degree: the degree of the test functions.
    :arg form: the six integrals, on each cell, of a curvature model's 1-form.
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

    def __init__(self, geometry: CellGeometry, degree: int, form: np.ndarray) -> None:
        V = FunctionSpace(geometry.mesh, "CG", degree)
        self._geometry = geometry
        self._element = fiat_element(V)
        self._nodes = nodes = Sharing.of_nodes(V)
        self._moments = CurvatureMoments(geometry, self._element, form)
        inside, sides = self._moments.inside, self._moments.sides
        valence = Sharing.of_nodes(FunctionSpace(geometry.mesh, "CR", 1)).sum(1)  # (cells, 3)
        if branching := count(geometry.comm, valence > 2):
            raise SurfaceError(f"{branching} cells lie on edges with more than two triangles")
        outer_sides = valence.T[..., None] == 1
        inner = geometry.vertices.sum((valence[:, NEXT] == 1) | (valence[:, PREVIOUS] == 1)) == 0
        self._on_boundary = np.zeros(inside.shape, dtype=bool)
        for edge, numbers in self._element.entity_closure_dofs()[1].items():
            self._on_boundary[:, numbers] |= outer_sides[edge]

        # Each corner takes an equal share of the flat angle at its vertex.
        turns = np.where(inner, 2 * np.pi, np.pi) / geometry.vertices.sum(1) - geometry.angles - form[:, :3]
        corners = self._element.tabulate(0, VERTICES)[0, 0].T
        parts = inside, np.sum(~outer_sides * sides, axis=0), inner * turns @ corners
        self.cells, self.edges, self.arcs = (summed_loads(V, nodes, part) for part in parts)
        self.functional = summed_loads(V, nodes, np.sum(parts, axis=0))
        self.boundary = summed_loads(V, nodes, np.sum(outer_sides * sides, axis=0) + ~inner * turns @ corners)
        self.total = geometry.comm.allreduce(float(self.functional.dat.data_ro.sum()))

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
        return lifted(self.functional, self._nodes, self._moments.masses(), self._on_boundary, boundary_values)


def gauss_curvature(
    mesh: MeshGeometry, degree: int = 1, metric: Any = None, curvature: str | None = None
) -> GaussCurvature:
    """The distributional curvature of a mesh of triangles, or of a metric on it. All ranks must call it together.

    :arg mesh: a mesh of triangles: embedded, curved or intrinsic.
    :arg degree: the degree of the continuous test functions and of the lift, from 1 to 10.
    :arg metric: a UFL tensor in the mesh's coordinates, or a Regge Function. By default it is the mesh's own.
    :arg curvature: the curvature model. Flat cells in space have that of :class:`Connection` by default, and so the
        curvature of the surface that they stand for. A metric, edge lengths and curved cells have ``"vertices"``:
        the distribution as it is.
    :returns: the parts of the distribution, its total, and its lift.
    :raises SurfaceError: if the metric is not positive definite, or gives an edge two lengths.
    """
    refuse_on_tape("gauss_curvature", metric)
    check_integer("degree", degree, 1, MAX_DEGREE)
    # An error in the metric is differentiated twice here, so it is sampled as finely as for fields three degrees up.
    geometry = geometry_of(mesh, metric, degree + 3)
    source = origin(mesh)
    embedded = mesh.geometric_dimension == 3 and (source is None or source.surface.triangulation.embedded)
    if curvature is None and (isinstance(geometry, MetricGeometry) or geometry.curved or not embedded):
        curvature = "vertices"
    model = choose_curvature(mesh, curvature, metric).model
    if model == "vertices":
        return GaussCurvature(geometry, degree, np.zeros((len(geometry.areas), 6)))
    space = TangentSpace(mesh, min(degree + 3, MAX_DEGREE) if metric is not None else 1, metric=metric)
    return GaussCurvature(geometry, degree, space.connection_form(model))
