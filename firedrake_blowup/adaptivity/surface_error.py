"""The eigenfields of a spectrum on the unrefined cells, from which a surface's uncertainty estimates its errors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..spaces.condensation import cell_energies
from ..surface.surface import Modes, Surface
from .estimator import CellFields


def modes_of(fields: CellFields, solve: Callable[[Surface], np.ndarray | None]) -> Modes:
    """Sum the energy and the mass of some eigenfields over the cells of any refinement, on all ranks.

    :arg fields: the eigenfields.
    :arg solve: gives the eigenvalues of another surface.
    """
    operator = fields.spectrum.operator
    root, parents, _ = operator.source.surface.triangulation.ancestry
    parents = parents[operator.source.triangles]

    def summed(rows: np.ndarray) -> np.ndarray:
        return operator.mesh.comm.allreduce(np.array([np.bincount(parents, row, len(root.faces)) for row in rows]))

    masses = summed(cell_energies(operator.cells.mass(), fields.values))
    energies = summed(abs(cell_energies(fields.stiffness, fields.values)))
    sizes = summed(operator.space.geometry.areas[None])
    weights = (energies + fields.eigenvalues[:, None] * masses) / 2
    return Modes(fields.eigenvalues, weights, masses / sizes, operator.space.symmetry, operator.scale, solve)
