"""Local refinement of a surface whose shape is a user's function, and so is known at every point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...surface.geometry import Mapped
from ...surface.patches import misshapen_triangles
from ...surface.refinement import bisected
from ...surface.shapes import Formula
from ...surface.surface import Surface

MAX_LEVELS = 10
"""A cell that is still misshapen after this many halvings has a kink or a fold in it."""
MAX_GROWTH = 8
"""A starting mesh that local refinement enlarges by more than this factor gives way to a finer grid."""


def formula_of(surface: Surface) -> Formula | None:
    """The user's function that is the shape of a surface, if one is."""
    geometry = surface.geometry
    return geometry.shape if isinstance(geometry, Mapped) and isinstance(geometry.shape, Formula) else None


def quartered(surface: Surface, marked: np.ndarray) -> tuple[Surface, np.ndarray]:
    """Split some triangles in four, and bisect others to keep the mesh conforming.

    On a level set, the new triangles are projected from their own corners. That is the same surface, and the shorter
    way to it is the smoother map.

    :arg surface: any surface.
    :arg marked: a mask of its triangles.
    :returns: the finer surface, and for each of its triangles the parent, or -1 where the triangle is new.
    """
    finer, parents = bisected(surface, np.repeat(marked[:, None], 3, axis=1))
    if (formula := formula_of(surface)) and formula.level_set:
        finer = finer.as_root()
    return finer, np.where(np.bincount(parents)[parents] == 1, parents, -1)


def locally_refined(surface: Surface) -> Surface | None:
    """Refine a starting mesh where its cells are close to folding.

    :arg surface: an unrefined surface with a :class:`Formula`.
    :returns: an unrefined surface of well-shaped cells, or None if that takes too many cells or levels.
    """
    most = MAX_GROWTH * len(surface.faces)
    marked = misshapen_triangles(surface.points, np.arange(len(surface.faces)))
    for _ in range(MAX_LEVELS):
        if not marked.any() or len(marked) + 3 * marked.sum() > most:
            break
        surface, same = quartered(surface, marked)
        if not np.isfinite(surface.corners).all():
            return None
        marked = same < 0
        marked[marked] = misshapen_triangles(surface.points, np.flatnonzero(marked))
    if marked.any():
        return None
    size = len(surface.faces)
    numbers = np.arange(len(surface.triangulation.vertex_ids))
    cells = replace(
        surface.triangulation, face_ids=np.arange(size), face_count=size, vertex_ids=numbers, welded=numbers
    )
    # With a lineage, even a trivial one, the other parts are made anew on the renumbered cells.
    return replace(surface, triangulation=replace(cells, lineage=surface.triangulation.ancestry)).as_root()
