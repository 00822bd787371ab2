"""The metric of a mesh whose coordinates are only a chart: that of geodesic triangles, or one its surface carries."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl
from firedrake import MeshGeometry, VectorFunctionSpace
from mpi4py import MPI

from ..internals import fiat_element
from ..parallel import from_cells
from ..surface.geodesic import GeodesicTriangles
from ..surface.polynomial_metric import PolynomialMetric
from ..surface.shapes import nodes_of
from .geometry import VERTICES, CellGeometry, check_surface_mesh
from .source import origin, surface_of


def has_own_metric(mesh: MeshGeometry) -> bool:
    """Whether a mesh was made from geodesic triangles, or from a surface that carries a metric."""
    source = origin(mesh)
    return source is not None and source.surface.geometry.has_metric


def own_metric(geometry: CellGeometry) -> GeodesicTriangles | PolynomialMetric:
    """The metric of such a mesh, in the reference coordinates of the owned cells.

    :raises ValueError: if the mesh has moved.
    """
    source = origin(geometry.mesh)
    assert source is not None
    if surface_of(geometry.mesh) is None:
        raise ValueError("this mesh has a metric of its own, so its coordinates must not be changed")
    return source.surface.geometry.metric(*source.in_root)


def metric_of(mesh: MeshGeometry) -> Any:
    """A mesh's own metric.

    :arg mesh: a mesh of triangles.
    :returns: a UFL tensor in the mesh's coordinates. It is the identity, except on geodesic triangles and on a mesh
        that ``tol`` has refined for a given metric.
    :raises ValueError: if such a mesh has moved.
    """
    check_surface_mesh(mesh)
    if not has_own_metric(mesh):
        return ufl.Identity(mesh.geometric_dimension)
    geometry = CellGeometry(mesh)
    cells = own_metric(geometry)
    return _polynomial(mesh, cells) if isinstance(cells, PolynomialMetric) else _geodesic(geometry, cells)


def _polynomial(mesh: MeshGeometry, cells: PolynomialMetric) -> Any:
    """K' g K for the reference metric g and the inverse Jacobian K, completed by the identity along the normal."""
    V = VectorFunctionSpace(mesh, "DG", mesh.comm.allreduce(cells.degree, MPI.MAX), dim=3)
    g00, g01, g11 = from_cells(V, np.moveaxis(cells.values(nodes_of(fiat_element(V))[:, 1:]), 0, 2))
    J = ufl.Jacobian(mesh)
    K = ufl.JacobianInverse(mesh)
    return K.T * ufl.as_matrix([[g00, g01], [g01, g11]]) * K + (ufl.Identity(mesh.geometric_dimension) - J * K)


def _geodesic(geometry: CellGeometry, cells: GeodesicTriangles) -> Any:
    """The metric of geodesic triangles of curvature K, in the plane z = 0 that the cells lie in.

    With x the position from a cell's first vertex, and C, b and ``size`` from :class:`GeodesicTriangles`, it is
    C / s - K w w' / s^2, where w = b - C x and s = size - K (b + w) . x.
    """
    mesh = geometry.mesh
    corners = geometry.points(VERTICES)[..., :2]
    inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    flat = inverse @ cells.flat @ inverse.mT
    slope = inverse @ cells.slope[..., None]
    rows = np.column_stack([cells.size, corners[:, 0], slope[..., 0], flat[:, 0], flat[:, 1, 1]])
    size, x0, y0, b0, b1, c00, c01, c11 = from_cells(VectorFunctionSpace(mesh, "DG", 0, dim=8), rows[:, None])

    position = ufl.SpatialCoordinate(mesh)
    K = float(cells.curvature)
    x = ufl.as_vector([position[0] - x0, position[1] - y0])
    b = ufl.as_vector([b0, b1])
    C = ufl.as_matrix([[c00, c01], [c01, c11]])
    w = b - C * x
    s = size - K * ufl.dot(b + w, x)
    g = C / s - K * ufl.outer(w, w) / s**2
    return ufl.as_matrix([[g[0, 0], g[0, 1], 0], [g[0, 1], g[1, 1], 0], [0, 0, 1]])
