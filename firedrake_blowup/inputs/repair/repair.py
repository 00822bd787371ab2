"""From the triangles that a tool exported to the surface that they describe. No vertex moves, and none is added."""

from collections import Counter
from copy import copy
from functools import cached_property

import numpy as np

from ...surface.connectivity import NEXT, PREVIOUS, Connectivity, classes
from ...surface.defects import counted, plane_normal, repeated, zero_area
from ...surface.folds import Folds
from ...surface.triangles import ZERO_AREA, edge_lengths
from ..files import Polygons
from ..tessellation.staircases import staircase
from .branches import Branches
from .cracks import Cracks
from .handles import waists
from .ledges import ledges
from .parts import debris
from .seams import seams
from .thin_repair import ThinRepair

ROUNDS = 20
"""The most rounds of a step. Each makes only changes that do not touch each other."""
VANISHING = 100 * ZERO_AREA
"""In a triangle of no area, an edge below this share of the longest one has no length."""
WORDS: dict[str, tuple[str, str, str | None]] = {
    "weld": ("welded {}", "copy of a vertex", "copies of vertices"),
    "stitch": ("stitched {} into cracks and T-junctions", "vertex", "vertices"),
    "ledge": ("removed {} in ledges below the chord error", "triangle", None),
    "handle": ("cut {} of one voxel", "handle", None),
    "repeat": ("removed {}", "repeated triangle", None),
    "thin": ("removed {}", "empty or thin triangle", None),
    "wall": ("removed {} inside bodies or between them", "triangle", None),
    "fin": ("removed {} in fins", "triangle", None),
    "touch": ("parted sheets along {}", "edge", None),
    "debris": ("left out {} of debris", "triangle", None),
}


class Repair:
    """Mend a mesh, in five steps.

    1. Weld the :mod:`.seams`, and keep one of each repeated face.
    2. Remove thin triangles by :class:`ThinRepair`, which keeps the surface whole, and then all that have no area.
    3. Stitch the :mod:`.cracks`, and the :mod:`.ledges` that are closed ones. Cut the :mod:`.handles` of a mask.
    4. Remove walls and fins, and part the sheets at the other :mod:`.branches`.
    5. Leave out debris.

    A source that states which faces join is not welded or stitched, and keeps its small parts. Curved cells are only
    welded and removed.

    :arg polygons: the source, which has vertices.
    :arg faces: the vertices of each of its triangles.
    :arg face_ids: the source's face of each triangle.
    """

    def __init__(self, polygons: Polygons, faces: np.ndarray, face_ids: np.ndarray) -> None:
        self.vertices = vertices = np.asarray(polygons.vertices)
        self.faces = faces
        """The mended triangles, in the source's numbering. There may be none."""
        self.face_ids = face_ids
        self.welded = np.arange(len(vertices))
        """The vertex into which each vertex was welded."""
        self.originals = np.arange(len(vertices))
        """The source's vertex for each one of ``connectivity``, which has further copies where sheets were parted."""
        self.cuts = np.empty((0, 2), dtype=np.int64)
        """The branching edges that had no one reading, and were cut."""
        self._counts: Counter[str] = Counter()
        self._bodies = np.zeros(len(vertices), dtype=np.int64) if polygons.bodies is None else polygons.bodies

        joins = not (self._is_planar_mesh() if polygons.slits is None else polygons.slits)
        if joins:
            self._counts["weld"] += self._weld(seams(vertices, self.connectivity, self._bodies))
        self._drop_repeats()
        if not polygons.curved:
            self._remove_thin()
            if joins:
                self._stitch_all()
                self._remove_ledges()
                self._remove_handles()
        if self.connectivity.valence.max(initial=0) > 2:
            self._unbranch()
        if not polygons.slits and self.connectivity.parts.any():
            self._drop(debris(self.connectivity, vertices[self.faces], self._bodies[self.faces[:, 0]]), "debris")

    @cached_property
    def connectivity(self) -> Connectivity:
        """How the triangles join."""
        return Connectivity(self.faces)

    @property
    def notes(self) -> list[str]:
        """One line on what was done, or none."""
        done = [
            text.format(counted(self._counts[key], one, many))
            for key, (text, one, many) in WORDS.items()
            if self._counts[key]
        ]
        return [f"repair: {', '.join(done)}. --no-repair (repair=False) takes the mesh as it is"] if done else []

    def _is_planar_mesh(self) -> bool:
        """Whether the triangles lie in a plane, and any two faces share an edge, unlike those of a flat-shaded file."""
        if plane_normal(self.vertices[self.faces]) is None:
            return False
        return bool(np.any(np.diff(self.face_ids[self.connectivity.twins // 3], axis=0)))

    def _set(self, faces: np.ndarray, face_ids: np.ndarray) -> None:
        if not np.array_equal(faces, self.faces):
            vars(self).pop("connectivity", None)
        self.faces, self.face_ids = faces, face_ids

    def _drop(self, unwanted: np.ndarray, kind: str) -> bool:
        if unwanted.any():
            labels = self.connectivity.faces if len(self.originals) > len(self.vertices) else None
            self._set(self.faces[~unwanted], self.face_ids[~unwanted])
            if labels is not None:
                self.connectivity = Connectivity(labels[~unwanted])
            self._counts[kind] += int(unwanted.sum())
        return bool(unwanted.any())

    def _weld(self, target: np.ndarray) -> int:
        """Replace each vertex by its ``target``, and count those that go."""
        self._set(target[self.faces], self.face_ids)
        self.welded = target[self.welded]
        self._drop(np.any(self.faces == self.faces[:, NEXT], axis=1), "thin")
        return int(np.count_nonzero(target != np.arange(len(target))))

    def _merge(self, a: np.ndarray, b: np.ndarray) -> int:
        """Weld each vertex ``a[i]`` to ``b[i]``."""
        labels = classes(len(self.vertices), a, b)
        return self._weld(np.unique(labels, return_index=True)[1][labels])

    def _drop_repeats(self) -> None:
        """The back of a polygon may be cut along other diagonals than its front, so whole faces are compared first."""
        if np.any(np.diff(self.face_ids) == 0):
            size = len(self.vertices)
            owners, corners = np.divmod(np.unique(self.face_ids[:, None] * size + self.faces), size)
            digests = np.zeros(owners[-1] + 1, dtype=np.uint64)  # equal for equal sets of vertices
            np.add.at(digests, owners, np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64)[corners])
            self._drop(~np.isin(self.face_ids, np.unique(digests, return_index=True)[1]), "repeat")
        self._drop(repeated(self.faces), "repeat")

    def _remove_thin(self, spare: np.ndarray | None = None) -> None:
        gentle = ThinRepair(self.vertices, self.connectivity, self.face_ids, spare)
        self._set(gentle.faces, gentle.face_ids)
        self.welded = gentle.welded[self.welded]
        self._counts["thin"] += gentle.removed
        for _ in range(ROUNDS):
            if not zero_area(self.vertices[self.faces]).any():
                return
            self._merge(*self._short_edges())
            self._drop(repeated(self.faces), "repeat")
            if not self._flip_caps():
                break
        self._drop(zero_area(self.vertices[self.faces]), "thin")
        self._drop(repeated(self.faces), "repeat")

    def _stitch_all(self, slack: np.ndarray | None = None) -> None:
        for _ in range(ROUNDS):
            if not self._stitch(slack):
                return

    def _remove_ledges(self) -> None:
        """Open the ledges and stitch them as cracks. If that leaves any open, they all stay."""
        if not len(self.faces) or not (found := ledges(self.vertices, self.connectivity)):
            return
        widths, crossings = found
        slack = np.zeros(len(self.vertices))
        np.maximum.at(slack, self.faces, widths[:, None])
        trial = copy(self)
        trial._counts = Counter()
        trial._drop(widths > 0, "ledge")
        trial._stitch_all(slack)
        trial._remove_thin(crossings)
        if np.sum(trial.connectivity.valence != 2) <= np.sum(self.connectivity.valence != 2):
            self._set(trial.faces, trial.face_ids)
            self.welded = trial.welded
            self._counts["ledge"] = trial._counts["ledge"]

    def _remove_handles(self) -> None:
        """Pull the waist of each handle of a mask into one vertex, where the sheets are then parted."""
        if not len(self.faces) or self.connectivity.valence.max() > 2 or self.vertices.shape[1] < 3:
            return
        if not staircase(Folds(self.connectivity, self.vertices[self.faces]), self.vertices):
            return
        for _ in range(ROUNDS):
            fans = self.connectivity.fans
            if self.connectivity.valence.max() > 2 or not len(loops := waists(Connectivity(fans))):
                return
            loops = self.faces.ravel()[np.unique(fans, return_index=True)[1]][loops]
            self._counts["handle"] += len(loops)
            thin = self._counts["thin"]
            self._merge(loops[:, :-1], loops[:, 1:])
            self._drop(repeated(self.faces), "thin")
            self._remove_thin()
            self._counts["thin"] = thin

    def _stitch(self, slack: np.ndarray | None) -> bool:
        """Weld the vertices that face each other across cracks, or else stitch the others. Say if there were any."""
        if not len(self.connectivity.boundary_edges):
            return False
        cracks = Cracks(self.vertices, self.connectivity, self._bodies, slack)
        if welds := self._merge(*cracks.welds()):
            self._counts["weld"] += welds
        else:
            faces, parents = cracks.stitched()
            if len(faces) == len(self.faces):
                return False
            self._counts["stitch"] += len(faces) - len(self.faces)
            self._set(faces, self.face_ids[parents])
        self._drop(repeated(self.faces), "repeat")
        self._remove_thin()
        return True

    def _unbranch(self) -> None:
        for _ in range(ROUNDS):
            branches = Branches(self.vertices, self.connectivity)
            if not (self._drop(branches.walls(), "wall") or self._drop(branches.fins(), "fin")):
                break
            if self.connectivity.valence.max() <= 2:
                return
        else:
            branches = Branches(self.vertices, self.connectivity)
        self._counts["touch"] += int(np.sum(self.connectivity.valence > 2))
        fans, self.cuts = branches.separated()
        owners = self.faces.ravel()[np.unique(fans, return_index=True)[1]]
        copies = np.ones(len(owners), dtype=bool)
        copies[np.unique(owners, return_index=True)[1]] = False
        self.connectivity = Connectivity(np.where(copies, len(self.vertices) + copies.cumsum() - 1, owners)[fans])
        self.originals = np.append(self.originals, owners[copies])

    def _short_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the vanishing edges of zero-area triangles."""
        corners = self.vertices[self.faces]
        lengths = edge_lengths(corners)
        short = zero_area(corners)[:, None] & (lengths <= VANISHING * lengths.max(axis=1, keepdims=True))
        return self.faces[:, NEXT][short], self.faces[:, PREVIOUS][short]

    def _flip_caps(self) -> bool:
        """Where three vertices are in line, split the triangle across the long edge at the middle vertex."""
        corners = self.vertices[self.faces]
        lengths = edge_lengths(corners)
        twin = np.full(self.faces.size, -1)
        a, b = self.connectivity.twins
        twin[a], twin[b] = b, a
        flat = zero_area(corners)
        touched: set[int] = set()
        faces, face_ids = self.faces.copy(), self.face_ids.copy()
        for c in np.flatnonzero(flat).tolist():
            i = lengths[c].argmax()
            other, j = divmod(twin[3 * c + i], 3)
            # A neighbour that is flat too has its turn first, unless the two share their long edge.
            if other < 0 or {c, other} & touched or (flat[other] and lengths[other].argmax() != j):
                continue
            middle = self.faces[c, i]
            apex, left, right = np.roll(self.faces[other], -j)
            faces[c], faces[other] = (apex, left, middle), (apex, middle, right)
            face_ids[c] = face_ids[other]
            touched |= {c, other}
        self._set(faces, face_ids)
        self._counts["thin"] += len(touched) // 2
        return bool(touched)
