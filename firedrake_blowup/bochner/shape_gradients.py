"""The gradients of eigenvalues by the positions of the vertices.

A motion of the vertices strains each cell, and changes the connection form. :mod:`.cell_derivatives` gives the
eigenvalue's derivatives by both. A stress S on a triangle pulls at its corner i with S grad(lambda_i), and
:mod:`..surface.form_derivative` carries the derivative by the form back to the corners.

Within a cluster the single eigenvalues are not differentiable, but their mean is, and its gradient is the mean of
the formula over any orthonormal basis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..mesh.curvature_model import sampled_origin
from ..mesh.geometry import CellGeometry
from ..mesh.metric_geometry import MetricGeometry
from ..mesh.source import Origin, surface_of
from ..output.sampling import numbering
from ..surface.connection import inherited_form
from ..surface.form_derivative import barycentric_gradients, corner_derivatives, form_model
from ..surface.triangles import in_space
from ..surface.triangulation import Triangulation
from .cell_derivatives import CellDerivatives


def check_differentiable(geometry: CellGeometry) -> None:
    """Refuse cells whose shape is not given by their vertices alone. All ranks must call this.

    :raises ValueError: for curved cells, a metric, edge lengths, a periodic mesh, or a refinement of a smooth shape.
    """
    surface = surface_of(geometry.mesh)
    if isinstance(geometry, MetricGeometry):
        fault = "has a metric of its own"
    elif geometry.curved:
        fault = "has curved cells"
    elif (
        surface is not None
        and surface.geometry.curved
        and (surface.triangulation.lineage or surface.connection.settled)
    ):
        fault = "was cut from a smooth shape: give its vertices and faces to surface_mesh"
    elif sampled_origin(geometry).surface.vertices is None:
        fault = "is periodic, or known only by its edge lengths"
    else:
        return
    raise ValueError(f"shape gradients need flat cells between given vertices, and this mesh {fault}")


def shape_gradients(operator: Any, eigenvalues: np.ndarray, values: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    """Differentiate the mean eigenvalue of each of some whole clusters. All ranks must call this, and get all of it.

    :arg operator: the :class:`BochnerLaplacian`, which must have passed :func:`check_differentiable`.
    :arg eigenvalues: of the shape (fields,).
    :arg values: the orthonormal eigenfields at the nodes, of the shape (fields, cells, nodes).
    :arg sizes: how many consecutive fields each cluster has.
    :returns: an array of the shape (clusters, vertices, 3), in the numbering of the mesh's source.
    """
    geometry = operator.space.geometry
    source = sampled_origin(geometry)
    root, parents, _ = source.surface.triangulation.ancestry
    derivatives = CellDerivatives(operator.cells, eigenvalues, values)

    def on_root_triangles(by_cell: np.ndarray) -> np.ndarray:
        """Average over each cluster, and sum over the cells of each unrefined triangle."""
        means = np.array([part.mean(axis=0) for part in np.split(by_cell, np.cumsum(sizes)[:-1])])
        sums = np.zeros((len(sizes), len(root.faces), *means.shape[2:]))
        np.add.at(sums.swapaxes(0, 1), parents[source.triangles], means.swapaxes(0, 1))
        return geometry.comm.allreduce(sums)

    forces = barycentric_gradients(in_space(root.corners)) @ on_root_triangles(derivatives.stress)
    if operator.cells.form is not None:
        by_form = on_root_triangles(_by_parents_form(derivatives.by_form, source))
        forces += corner_derivatives(
            form_model(source.surface.connection.as_model(operator.curvature)), root.corners, by_form
        )
    return _at_vertices(forces, root, numbering(geometry).welded)


def _by_parents_form(by_form: np.ndarray, source: Origin) -> np.ndarray:
    """Turn derivatives by each cell's six integrals into those by the six of its unrefined triangle, a linear map."""
    units = (np.broadcast_to(unit, (len(source.surface.root.faces), 6)) for unit in np.eye(6))
    columns = [inherited_form(unit, source.surface.triangulation, source.triangles, source.corners) for unit in units]
    return np.einsum("fci,jci->fcj", by_form, columns, optimize=True)


def _at_vertices(forces: np.ndarray, root: Triangulation, welded: np.ndarray) -> np.ndarray:
    """Sum forces (clusters, triangles, 3, 3) on the source's vertices. Welded copies of a vertex share equally."""
    sums = np.zeros((len(forces), len(welded), 3))
    np.add.at(sums.swapaxes(0, 1), root.source_faces, np.moveaxis(forces, 0, 2))
    return sums[:, welded] / np.bincount(welded)[welded, None]
