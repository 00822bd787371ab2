"""Which singularities of the eigenfields go into the shape functions, and which are left to the mesh.

Near a vertex an eigenfield is a sum of powers r^a of the distance, times functions of the angle. With Theta the sum of
the angles there, the least exponent a > 0 is

    abs(b)            at a cone point, with b as in :mod:`.cones`; the next one is 2 pi / Theta - abs(b),
    pi / Theta        on the boundary, or on an edge where the field is fixed,
    pi / (2 Theta)    where a fixed edge meets a free one.

An eigenvalue's error falls as h^(2a) on uniform cells of size h, and as p^(-4a) with the degree p. The mode of a cone
point with a small exponent becomes a factor of the shape functions, unless a fixed edge ends there: the mode vanishes
at the vertex, and the data on that edge need not. The other exponents tell the refinement where to grade.
"""

from __future__ import annotations

import numpy as np

from ..mesh.curvature_model import sampled_origin
from ..mesh.moved import placement
from ..spaces.tangent_space import OTHERS, TangentSpace
from ..surface.corners import is_whole
from ..surface.resolution import MILDEST
from .cones import STRONG, Cones, disc_radii, signed_exponents
from .element_matrices import CellMatrices


def at_ends_of(space: TangentSpace, edges: np.ndarray) -> np.ndarray:
    """Whether one of these edges ends at the vertex of each corner. Both arrays have the shape (cells, 3)."""
    return space.geometry.vertices.sum(edges[:, OTHERS].sum(axis=2)) > 0


def boundary_exponents(space: TangentSpace, fixed_edges: np.ndarray) -> np.ndarray:
    """The least exponent at each corner on the boundary or on a fixed edge, and infinity elsewhere. Collective.

    :arg space: gives the angles.
    :arg fixed_edges: whether the field is prescribed on each edge of each cell. Shape (cells, 3), as the result has.
    """
    totals = space.geometry.vertices.sum(space.geometry.angles)
    on_fixed = at_ends_of(space, fixed_edges)
    on_free = at_ends_of(space, space.on_boundary & ~fixed_edges)
    return np.where(on_fixed | on_free, np.pi / totals / np.where(on_fixed & on_free, 2, 1), np.inf)


class Enrichment:
    """Shape functions with which the eigenvalues converge quickly to those of the mesh's surface.

    All ranks must make one together, and call its methods together.

    :arg space: the tangent fields. Unless ``curvature`` is "normals", this package must have made their mesh.
    :arg curvature: the curvature model.
    :arg fixed: which of the owned coefficients are prescribed.
    """

    def __init__(self, space: TangentSpace, curvature: str, fixed: np.ndarray) -> None:
        source = sampled_origin(space.geometry) if curvature == "normals" else placement(space.mesh)
        assert source is not None
        self.space = space
        self.source = source
        # A surface that lists its cone points has no defect elsewhere, so "vertices" and "spread" agree on it.
        self.curvature = "spread" if curvature == "vertices" and source.surface.connection.settled else curvature
        self.tips = np.isin(source.vertices, np.flatnonzero(source.surface.connection.as_model(self.curvature).cones))
        """Whether each corner of each cell is at a cone point: a vertex that keeps an angle defect."""
        self._form = space.connection_form(self.curvature)
        self._fixed_edges = space.slots.read(fixed)[:, space.edge_nodes[:, 0], 0] > 0
        loose_tips = self.tips & ~at_ends_of(space, self._fixed_edges)
        self._leading = np.where(loose_tips, signed_exponents(space, self._form), 0)  # b, of the shape (cells, 3)

    def cell_matrices(self, vertex_weight: float) -> CellMatrices:
        """The cell matrices with the parallel phase, and with the modes of the cone points that need them."""
        cones = None
        # With the constant gluing a field has one value along each edge, so it cannot hold a mode r^a.
        if self.space.comm.allreduce(int(self.tips.any())) and not self.space.constant:
            exponents = np.where(abs(self._leading) < STRONG, self._leading, 0)
            cones = Cones(self.space, exponents, disc_radii(self.space))
        return CellMatrices(
            self.space, None if self.curvature == "vertices" else self._form, vertex_weight, True, cones
        )

    def exponents(self) -> np.ndarray:
        """The least exponent that is left to the mesh at each corner of each cell. Shape (cells, 3).

        It is at most ``MILDEST`` at the vertices of the unrefined surface, and infinite at the others.
        """
        space = self.space
        totals = space.geometry.vertices.sum(space.geometry.angles)
        leading = abs(self._leading)
        factored = (0 < leading) & (leading < STRONG) & (not space.constant)
        # The next mode takes over if the leading one is in F, or is smooth, as r exp(i phi) is at a sharp tip.
        exponents = np.where(factored | is_whole(leading), 2 * np.pi / totals - leading, leading)

        on_rim = boundary_exponents(space, self._fixed_edges)
        exponents = np.where(np.isfinite(on_rim), on_rim, exponents)

        # A mode that is divided by F is not smooth, even if its exponent is whole.
        smooth = is_whole(exponents) & ~factored | (exponents > MILDEST)
        original = self.source.vertices < len(self.source.surface.geometry.cells.vertex_ids)
        return np.where(original, np.where(smooth, MILDEST, exponents), np.inf)
