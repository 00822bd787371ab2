"""Ledges that only the chords make, as where cylinders of 30 and of 24 sides are united.

Such a ledge is a crack that a boolean operation has closed. Its corners would be cone points, and raise the spectrum by
half. It is a step, up on one side as it is down on the other, and narrower than the chord error of the faces beside it.
"""

from typing import NamedTuple

import numpy as np

from ...surface.connectivity import Connectivity, classes
from ...surface.folds import COPLANAR, CREASE_ANGLE, Folds, dot
from ...surface.triangles import areas, edge_lengths
from ..tessellation.evidence import RAGGED, raggedness


class Ledges(NamedTuple):
    """The ledges of a mesh."""

    widths: np.ndarray
    """For each triangle of a ledge, the chord error beside it, and 0 for the others."""
    crossings: np.ndarray
    """Whether each vertex is where two chords cross, and so is not on the surface."""


def ledges(vertices: np.ndarray, connectivity: Connectivity) -> Ledges | None:
    """Find the ledges, from the positions of the ``vertices`` and the edges of the triangles, or give None."""
    faces = connectivity.faces
    folds = Folds(connectivity, vertices[faces])
    if not (sharp := folds.bends > np.radians(CREASE_ANGLE)).any():
        return None
    twins = connectivity.twins
    sizes, lengths = areas(folds.corners), edge_lengths(folds.corners).ravel()
    patches = classes(len(sizes), *(twins[:, ~sharp] // 3))

    # A strip of the width w, which bends by b from the next, stands w b / 8 off its round.
    strips = (2 * sizes.repeat(3) / lengths)[twins].min(axis=0) * folds.bends / 8
    chord_errors = np.zeros(patches.max() + 1)
    np.maximum.at(chord_errors, patches[twins[0, ~sharp] // 3], strips[~sharp])

    own, other = twins[:, sharp].ravel(), twins[::-1, sharp].ravel()
    owners, beside = patches[own // 3], patches[other // 3]
    rises = np.sign(dot(folds.corners.reshape(-1, 3)[other] - folds.corners[own // 3, 0], folds.normals[own // 3]))
    rises *= np.where(connectivity.winding < 0, -1, 1)[own // 3]

    def around(values: np.ndarray | float) -> np.ndarray:
        return np.bincount(owners, lengths[own] * values, len(chord_errors))

    rims = around(1)
    narrow = 2 * np.bincount(patches, sizes) < around(chord_errors[beside])
    steps = abs(around(rises)) < rims / 4
    flat = np.bincount(patches[twins[0] // 3], ~sharp & (folds.bends > COPLANAR), len(rims)) == 0
    widths = np.zeros(len(rims))
    np.maximum.at(widths, owners, chord_errors[beside])
    inside = (narrow & steps & flat)[patches]
    if (
        not inside.any() or (ragged := raggedness(folds, sharp)) is None or ragged > RAGGED[0]
    ):  # those of a scan are noise
        return None

    def kinds(labels: np.ndarray, among: np.ndarray) -> np.ndarray:
        """How many different labels some triangles have around each vertex."""
        return np.bincount(
            np.unique(faces[among] * len(faces) + labels[among, None]) // len(faces), None, len(vertices)
        )

    crossing = (kinds(patches, inside) == 2) & (kinds(folds.facets, ~inside) == 2)
    return Ledges(widths[patches] * inside, crossing)
