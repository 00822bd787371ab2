"""Welding seams, and removing repeated triangles and thin ones."""

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity, classes
from ...surface.defects import counted, repeated, seams, zero_area
from ...surface.triangles import ZERO_AREA, edge_lengths
from .thin_repair import ThinRepair

ROUNDS = 20
"""The most rounds of collapses and flips. Each flips only triangles that do not touch each other."""
VANISHING = 100 * ZERO_AREA
"""In a triangle of no area, an edge below this share of the longest one has no length."""


class Repair:
    """Mend a mesh, in four steps.

    1. Remove repeated triangles, and weld the seams.
    2. Remove thin triangles by :class:`ThinRepair`, which keeps the surface whole.
    3. Collapse or flip the triangles of no area that are left, whatever that does to the topology.
    4. Remove those that still remain.

    Edges with more than two triangles are left to be cut when the vertices are split into their fans. The results are
    the new ``faces``, their ``face_ids``, the vertex into which each vertex was ``welded``, and ``notes`` for the user.

    :arg vertices: the positions, which do not change.
    :arg faces: the vertices of each triangle.
    :arg face_ids: the source's face of each triangle.
    :arg flat: whether the cells are flat, so that thin ones may have too little room for their curvature.
    """

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, face_ids: np.ndarray, flat: bool = True) -> None:
        self.vertices = vertices
        self.faces, self.face_ids = faces.copy(), face_ids.copy()
        self.welded = np.arange(len(vertices))
        duplicates = self._drop_repeats()
        welds = self._weld(seams(vertices, Connectivity(self.faces)))
        collapsed = self._drop_collapsed()
        duplicates += self._drop_repeats()
        gentle = ThinRepair(vertices, self.faces, self.face_ids, flat)
        self.faces, self.face_ids = gentle.faces, gentle.face_ids
        self.welded = gentle.welded[self.welded]
        collapsed += gentle.collapsed
        flipped = gentle.flipped
        for _ in range(ROUNDS):
            if not len(self.faces):
                break
            self._weld(self._short_edges())
            collapsed += self._drop_collapsed()
            duplicates += self._drop_repeats()
            flips = self._flip_caps()
            flipped += flips
            if not flips:
                break
        removed = self._drop(zero_area(vertices[self.faces]))
        self.notes = [
            f"repair: {text.format(counted(count, *noun))}"
            for count, noun, text in (
                (welds, ("vertex", "vertices"), "welded {} along open seams"),
                (duplicates, ("repeated triangle",), "removed {}"),
                (collapsed, ("thin triangle",), "collapsed {}"),
                (flipped, ("thin triangle",), "merged {} into a neighbour"),
                (removed, ("zero-area triangle",), "removed {}, leaving an open edge"),
            )
            if count
        ]
        if gentle.largest_move:
            self.notes.append(f"repair: each step moved the surface by at most {gentle.largest_move:.2g}")

    def _drop(self, unwanted: np.ndarray) -> int:
        self.faces, self.face_ids = self.faces[~unwanted], self.face_ids[~unwanted]
        return int(np.count_nonzero(unwanted))

    def _drop_collapsed(self) -> int:
        return self._drop(np.any(self.faces == self.faces[:, NEXT], axis=1))

    def _drop_repeats(self) -> int:
        """Keep one copy of a repeated triangle, but none of a fin, which cutting would leave as a flat part."""
        copies = repeated(self.faces)
        if not copies.any():
            return 0
        doubled = repeated(self.faces[::-1])[::-1][~copies]
        self._drop(copies)
        valences = Connectivity(self.faces).side_valences
        fins = doubled & np.all(valences != 2, axis=1) & (valences.min(axis=1) == 1) & (valences.max(axis=1) > 2)
        return int(copies.sum()) + self._drop(fins)

    def _weld(self, target: np.ndarray) -> int:
        self.faces, self.welded = target[self.faces], target[self.welded]
        return int(np.count_nonzero(target != np.arange(len(target))))

    def _short_edges(self) -> np.ndarray:
        """Where each vertex goes when the vanishing edges of zero-area triangles collapse."""
        corners = self.vertices[self.faces]
        lengths = edge_lengths(corners)
        short = zero_area(corners)[:, None] & (lengths <= VANISHING * lengths.max(axis=1, keepdims=True))
        labels = classes(len(self.vertices), self.faces[:, NEXT][short], self.faces[:, PREVIOUS][short])
        return np.unique(labels, return_index=True)[1][labels]

    def _flip_caps(self) -> int:
        """Where three vertices are in line, split the triangle across the long edge at the middle vertex."""
        corners = self.vertices[self.faces]
        lengths = edge_lengths(corners)
        twin = np.full(self.faces.size, -1)
        a, b = Connectivity(self.faces).twins
        twin[a], twin[b] = b, a
        flat = zero_area(corners)
        touched: set[int] = set()
        for c in np.flatnonzero(flat).tolist():
            i = lengths[c].argmax()
            other, j = divmod(twin[3 * c + i], 3)
            # A neighbour that is flat too has its turn first, unless the two share their long edge.
            if other < 0 or {c, other} & touched or (flat[other] and lengths[other].argmax() != j):
                continue
            middle = self.faces[c, i]
            apex, left, right = np.roll(self.faces[other], -j)
            self.faces[c], self.faces[other] = (apex, left, middle), (apex, middle, right)
            self.face_ids[c] = self.face_ids[other]
            touched |= {c, other}
        return len(touched) // 2
