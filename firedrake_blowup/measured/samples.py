"""From one vector for each vertex or face of a mesh's source to a field that is linear on each of its faces.

Both ways are of second order. They work on the source's own triangles or polygons, so neither the ranks nor any
refinement of the mesh changes the field.
"""

from __future__ import annotations

import numpy as np

from ..mesh.gathered import GatheredCells
from ..mesh.geometry import CENTRE, VERTICES, CellGeometry
from ..mesh.source import origin
from ..output.sampling import numbering
from ..surface.connectivity import NEXT, PREVIOUS
from ..surface.folds import CREASE_ANGLE
from ..surface.triangles import angles, areas
from .sites import Sites, dot, mean_normals, sums, unit

COLLINEAR = 1e-2
"""Neighbours that spread this much less in one direction, in the square, tell nothing of the slope along it."""
SAME_EDGE = 1e-6
"""The two sides of an edge lie apart by less than this share of its length, unless the surface is periodic there."""


class _Samples:
    """What the two kinds share: the normals of the cells, all to one side if the surface has two."""

    def __init__(self, geometry: CellGeometry) -> None:
        self.geometry = geometry
        self.cells = GatheredCells(geometry)
        self.source = numbering(geometry)

    def normals(self, x: np.ndarray) -> np.ndarray:
        """Those of the owned cells, at reference points. Shape (cells, points or 1, 3)."""
        frames = self.geometry.frames(x)
        signs = np.where(self.cells.orientations[self.cells.owned] < 0, -1, 1)
        return unit(np.cross(frames.real, frames.imag)) * signs[:, None, None]


class VertexSamples(_Samples):
    """The vertices of the unrefined surface. A vector there is turned into the plane of each triangle around it."""

    def __init__(self, geometry: CellGeometry) -> None:
        super().__init__(geometry)
        gather = self.cells.gather
        self._triangles, self._corners = self._lineage()

        # Each corner of an unrefined triangle is a corner of some cell.
        corners = gather(self._corners)
        cells, places, own = np.nonzero(corners == 1)
        triangles = gather(self._triangles)[cells]

        def at_corners(values: np.ndarray) -> np.ndarray:
            result = np.empty((triangles.max() + 1, 3, *values.shape[2:]), values.dtype)
            result[triangles, own] = gather(values)[cells, places]
            return result

        positions = at_corners(geometry.points(VERTICES))
        self._corner_normals = at_corners(self.normals(VERTICES) * np.ones((3, 1)))
        sources = at_corners(self.source.vertices).astype(np.int64)
        # A pinched vertex of the source is several vertices here, and a periodic vertex is several of the source's.
        keys = at_corners(geometry.vertices.numbers).astype(np.int64) * (len(self.source.welded) + 1) + sources
        _, first, sites = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        self._sources = sources.ravel()[first]
        self._corner_sites = sites.reshape(-1, 3)

        corner_angles = angles(positions).ravel()
        self.sites = Sites(
            mean_normals(sites, self._corner_normals.reshape(-1, 3), corner_angles, self.cells.orientable),
            np.bincount(sites, areas(positions).repeat(3) / 3),
            np.array([self._corner_sites[:, end].ravel() for end in (NEXT, PREVIOUS)]),
            1 / np.tan(corner_angles) / 2,
            self.cells.orientable,
        )

    def _lineage(self) -> tuple[np.ndarray, np.ndarray]:
        """For each owned cell: its unrefined triangle, and the barycentric coordinates of its corners in that."""
        if source := origin(self.geometry.mesh):
            return source.in_root
        return self.source.faces, np.broadcast_to(np.eye(3), (len(self.source.faces), 3, 3))

    def at_sites(self, vectors: np.ndarray) -> np.ndarray:
        """Pick the source's vectors. Copies of a vertex that were welded give the mean of those that are known."""
        known = ~np.isnan(vectors[:, 0])
        size = len(vectors) + 1  # the last stands for a vertex that the source does not have
        copies = np.bincount(self.source.welded, known, size)
        totals = sums(self.source.welded, np.where(known[:, None], vectors, 0), size)
        return (totals / np.where(copies, copies, np.nan)[:, None])[self._sources]

    def at_points(self, vectors: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Interpolate tangent vectors from the sites to barycentric points of the owned cells."""
        sites = self._corner_sites[self._triangles]
        turned = self.sites.transported(
            vectors[sites], self.sites.normals[sites], self._corner_normals[self._triangles]
        )
        values = lam @ (self._corners @ turned)
        normals = self.normals(lam @ VERTICES)
        return values - dot(values, normals) * normals


class FaceSamples(_Samples):
    """The faces of the source. Each keeps its vector at its centre, with the slope that fits its neighbours best."""

    def __init__(self, geometry: CellGeometry) -> None:
        super().__init__(geometry)
        gather = self.cells.gather
        self._sources, faces = np.unique(gather(self.source.faces), return_inverse=True)
        self._faces = faces[self.cells.owned]
        cell_areas = gather(geometry.areas)
        face_areas = np.bincount(faces, cell_areas)
        moments = cell_areas[:, None] * gather(geometry.points(CENTRE)[:, 0])
        self._centres = sums(faces, moments, len(face_areas)) / face_areas[:, None]
        normals = mean_normals(faces, gather(self.normals(CENTRE)[:, 0]), cell_areas, self.cells.orientable)

        corners = gather(geometry.points(VERTICES))
        tails, heads = (corners[:, end].reshape(-1, 3) for end in (NEXT, PREVIOUS))
        sides = self.cells.connectivity.twins
        lengths = np.linalg.norm(heads[sides[0]] - tails[sides[0]], axis=1)
        middles = (tails[sides] + heads[sides]) / 2
        links = faces[sides // 3]
        kept = (links[0] != links[1]) & (np.linalg.norm(middles[0] - middles[1], axis=1) < SAME_EDGE * lengths)
        links, lengths = links[:, kept], lengths[kept]
        arms = middles[:, kept] - self._centres[links]
        self._arms = arms - dot(arms, normals[links]) * normals[links]
        """From the centre of each face of a link to the middle of their edge. Shape (2, links, 3)."""
        cosines = dot(*normals[links])[:, 0]
        smooth = (cosines if self.cells.orientable else abs(cosines)) > np.cos(np.radians(CREASE_ANGLE))
        self._trust = lengths * smooth
        """The weight of each link in the slopes. A field may jump at a crease, as the gradient of a height does."""
        distances = np.linalg.norm(arms, axis=2).sum(axis=0)
        self.sites = Sites(normals, face_areas, links, lengths / distances, self.cells.orientable)

    def at_sites(self, vectors: np.ndarray) -> np.ndarray:
        """Pick the source's vectors."""
        return vectors[self._sources]

    def at_points(self, vectors: np.ndarray, lam: np.ndarray) -> np.ndarray:
        """Extend tangent vectors from the sites to barycentric points of the owned cells."""
        faces = self._faces
        bases = self.sites.bases[faces]
        x = lam @ VERTICES
        offsets = self.geometry.points(x) - self._centres[faces, None]
        values = vectors[faces, None] + offsets @ (bases.mT @ self._slopes(vectors)[faces] @ bases)
        return self.sites.transported(values, self.sites.normals[faces, None], self.normals(x))

    def _slopes(self, vectors: np.ndarray) -> np.ndarray:
        """The derivative along each basis vector of each component, by least squares. Shape (faces, 2, 2)."""
        sites = self.sites
        spreads, trends = np.zeros((2, len(vectors), 2, 2))
        for (own, other), (arm, other_arm) in ((sites.links, self._arms), (sites.links[::-1], self._arms[::-1])):
            normals = sites.normals[other], sites.normals[own]
            offsets = sites.bases[own] @ (arm - sites.transported(other_arm, *normals))[..., None]
            changes = sites.bases[own] @ (sites.transported(vectors[other], *normals) - vectors[own])[..., None]
            weighted = offsets * self._trust[:, None, None] / np.sum(offsets**2, axis=1, keepdims=True)
            spreads += sums(own, weighted * offsets.mT, len(vectors))
            trends += sums(own, weighted * changes.mT, len(vectors))
        return np.linalg.pinv(spreads, COLLINEAR, hermitian=True) @ trends
