"""Removing thin triangles without tearing or folding the surface.

A thin triangle is a *needle*, with one short edge, or a *cap*, with one wide angle. A needle's short edge collapses to
its more curved end, and a cap's long edge flips. Failing that, any edge of the triangle collapses that leaves the shape
as it is. The boundary stays.
"""

from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from ...surface.connectivity import Connectivity
from ...surface.thin import corners_without_room
from ...surface.triangles import NEEDLE, ZERO_AREA, angles, edge_lengths, in_space, is_needle, thickness

SLIVER = 1e-6
"""Thinner triangles go: at high degrees their rounding errors come near the residuals that the solvers accept."""
STRETCHED = 1e-3
"""A sliver stays if it is above this share of the median thickness, as the mesh is then stretched on purpose."""
NO_NORMAL = 1e-12
"""The normal of a thinner triangle is mostly rounding error."""
ROUNDS = 100
"""The most rounds of changes. Each makes only changes that do not touch each other."""


class ThinRepair:
    """Remove the slivers of a mesh, and the thin flat triangles that have no room for their curvature.

    The results ``faces``, ``face_ids`` and ``welded`` are as for :class:`Repair`. ``removed`` counts the triangles.

    :arg vertices: the positions.
    :arg connectivity: the edges of the triangles.
    :arg face_ids: the source's face of each triangle.
    :arg spare: marks vertices that are to go too, each along its shortest edge.
    """

    def __init__(
        self, vertices: np.ndarray, connectivity: Connectivity, face_ids: np.ndarray, spare: np.ndarray | None
    ) -> None:
        self.vertices = in_space(vertices)
        self.faces, self.face_ids = connectivity.faces.copy(), face_ids.copy()
        self.welded = np.arange(len(vertices))
        self.removed = 0
        self._spare = np.zeros(len(vertices), dtype=bool) if spare is None else spare
        self._overloaded = np.zeros(len(vertices), dtype=bool)
        for _ in range(ROUNDS if len(face_ids) else 0):
            thin = self._unwanted(connectivity)
            if not len(thin) or not self._round(connectivity, thin):
                break
            connectivity = Connectivity(self.faces)

    def _unwanted(self, connectivity: Connectivity) -> np.ndarray:
        """The slivers, and the triangles with a full corner that are needles or touch an overloaded vertex."""
        corners = self.vertices[self.faces]
        thicknesses = thickness(corners)
        unwanted = thicknesses < np.clip(STRETCHED * np.median(thicknesses), ZERO_AREA, SLIVER)
        overloaded, full = corners_without_room(connectivity, corners)
        self._overloaded[self.faces[overloaded]] = True
        unwanted |= np.any(full & (self._overloaded[self.faces] | (thicknesses < NEEDLE)[:, None]), axis=1)
        return np.flatnonzero(unwanted | self._spare[self.faces].any(axis=1))

    def _round(self, connectivity: Connectivity, thin: np.ndarray) -> bool:
        """Make changes that do not touch each other, the shortest edges first, and say whether there were any."""
        faces = self.faces
        size = len(self.vertices)
        self._around = csr_array((np.ones(faces.size, bool), (faces.ravel(), np.arange(faces.size) // 3)))
        self._defects = abs(2 * np.pi - np.bincount(faces.ravel(), angles(self.vertices[faces]).ravel(), size))
        self._defects[connectivity.edges[connectivity.valence != 2]] = np.inf
        self._targets = np.arange(size)
        touched = np.zeros(size, dtype=bool)
        corners = self.vertices[faces[thin]]
        lengths = edge_lengths(corners)
        needles = is_needle(corners)
        for i in np.argsort(lengths.min(axis=1), kind="stable"):
            if touched[faces[thin[i]]].any():
                continue
            face = faces[thin[i]].copy()
            region = faces[np.concatenate([self._triangles(vertex) for vertex in face])]
            if self._spare[face].any():
                touched[region] |= self._remove(face[self._spare[face].argmax()])
                continue
            ends = np.delete(face, lengths[i].argmin() if needles[i] else lengths[i].argmax())
            a, b = sorted(ends, key=self._defects.__getitem__)
            done = (self._collapse(a, b) or self._collapse(b, a)) if needles[i] else self._flip(thin[i], a, b)
            reach = 2 * max(thickness(corners[[i]])[0], NO_NORMAL) * lengths[i].max()
            touched[region] |= done or any(self._collapse(a, b, reach) for a, b in permutations(face, 2))
        kept = np.all(faces != np.roll(faces, 1, axis=1), axis=1)
        self.faces, self.face_ids = faces[kept], self.face_ids[kept]
        self.welded = self._targets[self.welded]
        return bool(touched.any())

    def _remove(self, vertex: int) -> bool:
        others = np.setdiff1d(self.faces[self._triangles(vertex)], vertex)
        nearest = np.argsort(np.linalg.norm(self.vertices[others] - self.vertices[vertex], axis=1))
        return any(self._collapse(vertex, other) for other in others[nearest[:2]])

    def _triangles(self, vertex: int) -> np.ndarray:
        return self._around.indices[self._around.indptr[vertex] : self._around.indptr[vertex + 1]]

    def _normals(self, faces: np.ndarray) -> np.ndarray:
        a, b, c = np.moveaxis(self.vertices[faces], 1, 0)
        return np.cross(b - a, c - a)

    def _collapse(self, goes: int, stays: int, reach: float = np.inf) -> bool:
        """Merge one vertex into another if the new triangles' planes pass within ``reach`` of it, and say if so."""
        triangles = self._triangles(goes)
        old, others = self.faces[triangles], self.faces[self._triangles(stays)]
        if np.isinf(self._defects[goes]) or len(np.intersect1d(old, others)) != 4 or len(np.union1d(old, others)) == 4:
            return False  # it would move the boundary, pinch the surface, or flatten a tetrahedron
        new = np.where(old == goes, stays, old)
        normals = self._normals(new)
        before, after = thickness(self.vertices[old]), thickness(self.vertices[new])
        turned = np.sum(self._normals(old) * normals, axis=1) <= 0
        normals = normals[after >= SLIVER] / np.linalg.norm(normals[after >= SLIVER], axis=1, keepdims=True)
        move = float(abs(normals @ (self.vertices[goes] - self.vertices[stays])).max(initial=0))
        if move > reach or np.any(turned & (before > NO_NORMAL) & (after >= SLIVER)):
            return False
        self.faces[triangles] = new
        self._targets[goes] = stays
        self._overloaded[stays] |= self._overloaded[goes]
        self.removed += 2
        return True

    def _flip(self, cap: int, a: int, b: int) -> bool:
        """Split the triangle across the edge from a to b at the cap's third corner, which takes the cap away."""
        across = np.setdiff1d(np.intersect1d(self._triangles(a), self._triangles(b)), cap)
        if len(across) != 1:
            return False
        pair = self.faces[[cap, across[0]]]
        corners = self.vertices[pair]
        tips = ~np.isin(pair, (a, b))
        middle, apex = pair[tips]
        # Flips towards a Delaunay triangulation come to an end.
        if apex in self.faces[self._triangles(middle)] or angles(corners)[tips].sum() <= np.pi + NO_NORMAL:
            return False
        self.faces[[cap, across[0]]] = [np.where(pair[1] == end, middle, pair[1]) for end in (a, b)]
        self.face_ids[cap] = self.face_ids[across[0]]
        self.removed += 1
        return True
