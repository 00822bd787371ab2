"""A surface's tags as the labels that Firedrake reads for ``dx(tag)``, ``ds(tag)`` and boundary conditions."""

import numpy as np
from firedrake.petsc import PETSc

from ..surface.surface import Surface

CELL_LABEL, FACET_LABEL = "Cell Sets", "Face Sets"


def label_plex(plex: PETSc.DMPlex, numbers: np.ndarray, surface: Surface) -> None:
    """Put a surface's tags on a plex.

    :arg numbers: the surface's numbers for the cells and vertices of this rank, which are the plex's first points.
    """
    triangles = numbers[: plex.getHeightStratum(0)[1]]
    for name, tags in ((CELL_LABEL, surface.triangulation.cell_tags), (FACET_LABEL, surface.triangulation.side_tags)):
        if tags:
            plex.createLabel(name)
        for tag, mask in tags.items():
            if name == CELL_LABEL:
                points = np.flatnonzero(mask[triangles])
            else:
                cells, sides = np.nonzero(mask[triangles])
                points = _edges(plex, numbers, cells, surface.faces[triangles[cells], sides])
            plex.getLabel(name).setStratumIS(
                tag, PETSc.IS().createGeneral(points.astype(PETSc.IntType), PETSc.COMM_SELF)
            )


def _edges(plex: PETSc.DMPlex, numbers: np.ndarray, cells: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    """The edges of these cells that lie opposite these of the surface's vertices."""
    return np.unique(
        [
            edge
            for cell, vertex in zip(cells.tolist(), opposite.tolist())
            for edge in plex.getCone(cell)
            if vertex not in numbers[plex.getCone(edge)]
        ]
    )
