"""Fields on a refinement, interpolated on the cells that the caller gave.

A refined cell lies in one given cell, so both have that cell's reference coordinates, though neither their shapes nor
their frames need agree. Each measures a field's angle from the direction

    g = sum over the given cell's sides s of exp(-2 pi i s / 3) e_s,

where e_s is the unit vector along the lines that are parallel to side s in those coordinates. That treats the three
sides alike, never vanishes, and needs no embedding.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake import Function, MeshGeometry
from mpi4py import MPI

from fiat_blowup import BlowupPoints

from ..errors import MAX_DEGREE
from ..mesh.geometry import VERTICES
from ..mesh.metric_geometry import geometry_of
from ..mesh.source import Snapshot, origin
from ..parallel import gathered
from ..spaces.tangent_space import TangentSpace
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.resolution import FIELD_MODES, degree_for

NUDGE = 1e-7
"""A node is a limit at the rim of its cell. It is taken this far inside, which a point of a refined cell can follow."""
EXTRA_DEGREES = 2
"""On a cell along which a mode turns by t radians, the degree t + this interpolates it to about 1%."""
BATCH = 2**14
"""The number of points at which the basis is tabulated at once."""


def _inside(nodes: BlowupPoints) -> np.ndarray:
    """The barycentric coordinates of points just inside the triangle, on the way to some limits. Shape (nodes, 3)."""
    lam = nodes.theta * NUDGE**nodes.levels
    return lam / lam.sum(axis=1, keepdims=True)


def _gauge(space: TangentSpace, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Relate the frames of some cells to the direction g of the given triangles that hold them.

    :arg corners: the barycentric coordinates of each cell's vertices in its triangle. Shape (cells, 3, 3).
    :returns: the factor that turns an n-fold field from the angle to g into that in the frame, at each node; and
        whether each cell is mirrored, so that it must be conjugated first.
    """
    inverses = np.linalg.inv(corners)
    sides = (inverses[:, PREVIOUS] - inverses[:, NEXT]) @ VERTICES  # (cells, side, reference axis)
    along = space.geometry.axes(space.points) @ sides.mT  # (cells, nodes, side)
    signs = np.sign(np.linalg.det(corners))
    g = np.einsum("cns,cs->cn", along / abs(along), np.exp(-2j * np.pi / 3 * np.outer(signs, range(3))))
    return (g / abs(g)) ** space.symmetry, signs < 0


@dataclass
class GivenCells:
    """The caller's mesh, and where its owned cells lie among the triangles that were ``marked``."""

    mesh: MeshGeometry
    metric: Any
    triangles: np.ndarray
    corners: np.ndarray

    def __post_init__(self) -> None:
        self.snapshot = Snapshot(self.mesh, self.metric)

    def space_for(self, fine: TangentSpace, eigenvalue: float) -> TangentSpace:
        """Make a space on the mesh that can hold the fields of a refinement, up to some eigenvalue. Collective."""
        self.snapshot.check_unchanged("result")
        comm = self.mesh.comm
        cells = comm.allreduce(len(self.triangles))
        degree = fine.degree
        if cells < comm.allreduce(len(fine.nodes)):
            sides = geometry_of(self.mesh, self.metric, degree).push_forward(VERTICES, VERTICES[NEXT] - VERTICES)
            turn = comm.allreduce(abs(sides).max(initial=0), MPI.MAX) * eigenvalue**0.5
            degree = degree_for(min(turn + EXTRA_DEGREES, MAX_DEGREE), cells, degree)
        return TangentSpace(self.mesh, degree, fine.symmetry, metric=self.metric)

    def field(self, fine: TangentSpace, values: np.ndarray) -> Function:
        """Interpolate one field of a refinement, given by its :meth:`TangentSpace.cell_values`. Collective."""
        space = self.space_for(fine, 2 * np.pi * FIELD_MODES / fine.geometry.area)
        return space.field(self.values(space, fine, values[None])[0])

    def values(self, space: TangentSpace, fine: TangentSpace, values: np.ndarray) -> np.ndarray:
        """Interpolate some fields of a refinement on the mesh. Collective.

        :arg space: a space on the mesh.
        :arg fine: a space on the refinement.
        :arg values: the fields' complex values in its cells' frames. Shape (fields, cells, nodes).
        :returns: the same in ``space``.
        """
        source = origin(fine.mesh)
        assert source and source.surface.triangulation.given
        _, holders, places = source.surface.triangulation.given
        holders, places = holders[source.triangles], places[source.triangles[:, None], source.corners]
        turns, mirrored = _gauge(fine, places)
        values = values / turns
        values[:, mirrored] = values[:, mirrored].conj()
        holders, places, values = (gathered(fine.comm, a) for a in (holders, places, values.swapaxes(0, 1)))

        # The children of the owned cells, and the nodes of those cells in the coordinates of each child.
        owners = np.full(holders.max() + 1, -1)
        owners[self.triangles] = np.arange(len(self.triangles))
        children = np.flatnonzero(owners[holders] >= 0)
        children = children[np.argsort(owners[holders[children]], kind="stable")]
        cells = owners[holders[children]]
        own_corners = np.eye(3)[self.corners]
        lam = _inside(space.element.nodes) @ (own_corners[cells] @ np.linalg.inv(places[children]))
        depths = lam.min(axis=2)  # (children, nodes): negative outside the child
        deepest = np.full(space.nodes.shape, -np.inf)
        np.maximum.at(deepest, cells, depths)
        child, node = np.nonzero(depths == deepest[cells])

        result = np.empty((*space.nodes.shape, values.shape[1]), dtype=complex)
        points, which = np.unique(lam[child, node].clip(NUDGE**3), axis=0, return_inverse=True)
        tables = [
            fine.element.tabulate_blowup(0, BlowupPoints.limits(points[i : i + BATCH], np.zeros(3, dtype=int)))[0, 0].T
            for i in range(0, len(points), BATCH)
        ]
        basis = np.concatenate([np.empty((0, values.shape[2])), *tables])
        step = BATCH // values.shape[1] + 1
        for run in (slice(i, i + step) for i in range(0, len(child), step)):
            result[cells[child[run]], node[run]] = np.matvec(values[children[child[run]]], basis[which[run]])
        turns, mirrored = _gauge(space, own_corners)
        result[mirrored] = result[mirrored].conj()
        return np.moveaxis(result, 2, 0) * turns
