"""The cells of all ranks together, for work on the whole triangulation that every rank does alike."""

from __future__ import annotations

import numpy as np

from ..parallel import first_number, gathered
from ..surface.connectivity import Connectivity
from .geometry import CellGeometry


class GatheredCells:
    """The cells of a mesh, rank after rank, each with its corners in Firedrake's order. All ranks make it together."""

    def __init__(self, geometry: CellGeometry) -> None:
        self.comm = geometry.comm
        first = first_number(self.comm, len(geometry.areas))
        self.owned = slice(first, first + len(geometry.areas))
        """Where this rank's cells are."""
        self.connectivity = whole = Connectivity(self.gather(geometry.vertices.numbers).astype(np.int64))
        self.orientable = bool(whole.winding.all())
        agreement = np.bincount(whole.parts, whole.winding * self.gather(geometry.orientations))
        self.orientations = whole.winding * np.where(agreement < 0, -1, 1)[whole.parts]
        """Signs that agree across all edges, and with most of the mesh's own. They are 0 on a non-orientable part."""

    def gather(self, array: np.ndarray) -> np.ndarray:
        """The rows of an array from all ranks, on every rank."""
        return gathered(self.comm, array)
