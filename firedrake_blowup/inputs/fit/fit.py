"""The graphs of a surface's smooth pieces and curves, blended into polynomial triangles that do not fold."""

from __future__ import annotations

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS
from ...surface.patches import Patches
from ...surface.surface import Surface
from ...surface.triangles import in_space
from .blunt_tips import CONICAL_LEVEL, ConicalGraphs, blunt_tips
from .creases import Creases
from .local_fits import DEGREES, LocalFits, blended

BATCH = 256
"""The number of triangles that are blended at once."""


class Fit:
    """A smooth surface through the vertices of flat triangles.

    A *part* is a sector or a joint of :class:`Creases`; the sectors are numbered first. Each has a graph at each level
    of ``DEGREES``. A triangle's sharp sides follow the blend of their joints' graphs, and its inside follows that of
    its sectors' graphs.

    :arg surface: an unrefined surface of flat triangles, with its crease angle.
    """

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.creases = creases = Creases(surface, surface.connection.crease_angle)
        self.corners = in_space(surface.corners)
        self.patches = Patches(DEGREES[-1] + 1)
        self._ends = np.stack([self.corners[:, NEXT], self.corners[:, PREVIOUS]], axis=2)  # (triangles, 3, 2, 3)
        self.faces = LocalFits(creases.sectors, self.corners)
        self.curves = LocalFits(creases.joints, self._ends[creases.sharp]) if creases.sharp.any() else None
        self.joints = np.zeros((*creases.sharp.shape, 2), dtype=int)
        """The joints at the ends of each sharp side, counted among the joints. Shape (triangles, 3, 2)."""
        self.joints[creases.sharp] = creases.joints
        joints = np.where(creases.sharp[..., None], len(self.faces.levels) + self.joints, creases.sectors[..., None])
        self.parts = np.hstack([creases.sectors, joints.reshape(-1, 6)])
        """The parts that each triangle depends on, with repeats. Shape (triangles, 9)."""

        blunt, self.rounded_defects = self._find_blunt_tips()
        self.tips = creases.tips | blunt
        """Whether each vertex is the tip of a cone."""
        modelled = np.zeros(len(self.faces.levels), dtype=bool)
        modelled[creases.sectors] = blunt[surface.faces]
        self.graphs = ConicalGraphs(self.faces, modelled)
        self.levels = np.where(self.graphs.tip_of < 0, self.faces.levels, CONICAL_LEVEL)
        """The level that each part uses."""
        self.levels[creases.sectors[(self.tips & ~blunt)[surface.faces]]] = 0
        if self.curves:
            self.levels = np.append(self.levels, self.curves.levels)
        self.nodes = self._lower_until_well_shaped()
        """The nodes of the triangles. Shape (triangles, nodes, 3)."""

    def _find_blunt_tips(self) -> tuple[np.ndarray, np.ndarray]:
        """For each vertex: whether the conical model fits it, and the defect that it loses if it only may be a tip."""
        creases = self.creases
        sector_of = np.empty(len(creases.defects), dtype=int)  # a vertex off the curves has one sector
        sector_of[self.surface.faces] = creases.sectors
        blunt = blunt_tips(self.faces, np.isin(np.arange(len(self.faces.levels)), sector_of[creases.tips]))
        tips = blunt.certain[sector_of] & ~creases.on_curve & (self.surface.connection.crease_angle < 180)
        too_few_rings = creases.pointed & (self.faces.determined[sector_of] < len(DEGREES) - 1)
        # Where a mesh is coarse, a slope can be far larger than its angles allow.
        plausible = blunt.defects[sector_of] < 2 * (creases.defects + creases.defects_around)
        defects = np.where(too_few_rings, creases.defects, blunt.defects[sector_of] * plausible)
        return tips, np.where(tips | creases.tips | creases.on_curve, 0, defects)

    def nodes_at(self, levels: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        """Blend the graphs into some triangles.

        :arg levels: the level of every part.
        :arg triangles: the numbers of the triangles.
        :returns: their nodes. Shape (triangles, nodes, 3).
        """
        patches = self.patches
        sharp = self.creases.sharp[triangles]
        curves = patches.side_lam @ self._ends[triangles][sharp]
        if self.curves:
            joint_levels = levels[len(self.faces.levels) :]
            curves = blended(self.curves.lifts, joint_levels, self.joints[triangles][sharp], patches.side_lam, curves)
        nodes = patches.bent(patches.lam @ self.corners[triangles], sharp, curves)
        nodes = blended(self.graphs.lifts, levels, self.creases.sectors[triangles], patches.lam, nodes)
        return patches.bent(nodes, sharp, curves)

    def _lower_until_well_shaped(self) -> np.ndarray:
        """Lower the highest levels of each misshapen triangle until there is none. A flat triangle never is."""
        nodes = np.empty((len(self.corners), len(self.patches.lam), 3))
        changed = np.arange(len(nodes))
        while len(changed):
            lowered = np.zeros(len(self.levels), dtype=bool)
            for triangles in batches(changed):
                nodes[triangles] = self.nodes_at(self.levels, triangles)
                parts = self.parts[triangles[self.patches.misshapen(nodes[triangles])]]
                levels = self.levels[parts]
                lowered[parts[levels == np.maximum(levels.max(axis=1, keepdims=True), 1)]] = True
            self.levels -= lowered
            changed = np.flatnonzero(lowered[self.parts].any(axis=1))
        return nodes


def batches(triangles: np.ndarray) -> list[np.ndarray]:
    """Split the numbers of some triangles into runs of about ``BATCH``."""
    return np.array_split(triangles, len(triangles) // BATCH + 1)
