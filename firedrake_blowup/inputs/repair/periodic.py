"""Gluing the periodic sides of a mesh."""

import numpy as np

from ...errors import SurfaceError
from ...surface.connectivity import NEXT, PREVIOUS, Connectivity, classes
from ...surface.defects import counted, repeated
from ...surface.triangles import edge_lengths

SAME_LENGTH = 1e-6
"""A mesher places the copy of a curve to about 1e-9 of its length, and an edge is shorter."""


def periodic_gluing(
    vertices: np.ndarray, connectivity: Connectivity, pairs: np.ndarray, first: int, notes: list[str]
) -> np.ndarray | None:
    """Join the vertices on the boundary that a file declares to be periodic copies.

    :arg vertices: their positions. Shape (vertices, dim).
    :arg connectivity: how the triangles join before the gluing.
    :arg pairs: each copy and its original. Shape (pairs, 2).
    :arg first: the number that the file gives its first vertex, for messages.
    :arg notes: a list, to which what was done is added.
    :returns: the vertex that stands for each, or None if no edge is glued.
    :raises SurfaceError: if the gluing merges other edges or triangles too, or joins edges of different lengths.
    """
    on_boundary = np.isin(pairs, connectivity.boundary_edges).all(axis=1)
    if not on_boundary.all():
        notes.append("periodic copies that are not on the boundary are not glued")
    pairs = pairs[on_boundary]
    labels = classes(len(vertices), *pairs.T)
    glue = np.unique(labels, return_index=True)[1][labels]

    faces = connectivity.faces
    glued = Connectivity(glue[faces])
    was_open = connectivity.side_valences == 1
    ends = np.stack([faces[:, NEXT], faces[:, PREVIOUS]], axis=-1).reshape(-1, 2)
    seams = glued.twins[:, was_open.ravel()[glued.twins[0]]]
    # A side is merged if it gains a third triangle, loses its length, is in a doubled triangle or is no true seam.
    merged = (glued.side_valences > np.maximum(connectivity.side_valences, 2)).ravel()
    merged |= glue[ends[:, 0]] == glue[ends[:, 1]]
    merged |= np.repeat(repeated(glued.faces), 3)
    merged[seams[:, ~np.isin(ends[seams], pairs).all(axis=(0, 2))]] = True
    merged &= np.repeat(np.all(faces != faces[:, NEXT], axis=1) & ~repeated(faces), 3)  # those have their own refusal
    if merged.any():
        a, b = ends[merged.argmax()] + first
        raise SurfaceError(
            f"the periodic mesh is too coarse to glue, at the edge between vertices {a} and {b}: it needs three "
            "cells across each period, and three around a centre of rotation"
        )
    if not seams.size:
        return None

    lengths = edge_lengths(vertices[faces]).ravel()[seams]
    if (bad := abs(lengths[0] - lengths[1]) > SAME_LENGTH * lengths[0]).any():
        a, b = ends[seams[0, bad.argmax()]] + first
        own, other = lengths[:, bad.argmax()]
        raise SurfaceError(
            f"the periodic sides cannot be glued: the edge between vertices {a} and {b} has the length {own:.9g}, "
            f"and its copy {other:.9g}"
        )
    notes.append(f"the mesh is periodic: glued {counted(seams.shape[1], 'pair')} of edges")
    return glue
