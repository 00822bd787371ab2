"""The eigenfields of a spectrum on the unrefined cells, from which a surface's uncertainty estimates its errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..surface.surface import Modes, Surface
from .estimator import CellIntegrals


def modes_of(
    fields: CellIntegrals, surface: Surface, triangles: np.ndarray, solve: Callable[[Surface], np.ndarray | None]
) -> Modes:
    """Sum the energy and the mass of some eigenfields over the cells of any refinement, on all ranks.

    :arg fields: their integrals on the owned cells.
    :arg surface: the surface, refined or not.
    :arg triangles: its triangle for each owned cell.
    :arg solve: gives the eigenvalues of another surface.
    """
    operator = fields.spectrum.operator
    root, parents, _ = surface.triangulation.ancestry
    parents = parents[triangles]

    def summed(rows: np.ndarray) -> np.ndarray:
        sums = np.array([np.bincount(parents, row, len(root.faces)) for row in rows], dtype=float)
        operator.mesh.comm.Allreduce(MPI.IN_PLACE, sums)
        return sums

    weights = summed((fields.energies + fields.eigenvalues[:, None] * fields.masses) / 2)
    densities = summed(fields.masses) / summed(operator.space.geometry.areas[None])
    around = summed(fields.circulations)
    return Modes(fields.eigenvalues, weights, densities, around, operator.space.symmetry, operator.scale, solve)
