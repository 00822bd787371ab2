"""Which curvature model suits a surface: the connection of the normals for a CAD mesh, and else the spread one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..errors import check_choice
from ..inputs.tessellation.cad_mesh import signs_of_cad
from .surface import Surface

MODELS = ("spread", "vertices", "normals")


class CurvatureChoice(NamedTuple):
    """A curvature model, and why it is used."""

    model: str
    """``"spread"``, ``"vertices"`` or ``"normals"``."""
    reason: str
    """A phrase with no full stop, such as ``"as asked"`` or ``"a CAD mesh: 80% of the area is in needles"``."""
    automatic: bool
    """Whether the model was chosen from the mesh."""


def cad_evidence(surface: Surface) -> str | None:
    """Say what marks flat triangles as the work of a CAD program.

    :arg surface: any surface. The triangles of its root are examined.
    :returns: a phrase such as ``"80% of the area is in needles"``, or None for any other kind of surface.
    """
    root = replace(surface.root)  # a copy, so that what it caches is freed before the solve
    if root.vertices is None or root.shape is not None or root.metric is not None:
        return None
    return signs_of_cad(root.folds, root.crease_angle)


def surface_curvature(surface: Surface, curvature: str | None) -> CurvatureChoice:
    """Check a ``curvature`` argument against a surface, and choose a model if it is None.

    :arg surface: the surface, refined or not.
    :arg curvature: one of ``MODELS``, or None.
    :raises ValueError: for an unknown name, and for ``"normals"`` on a surface that has none.
    """
    root = surface.root
    if curvature is not None:
        check_choice("curvature", curvature, MODELS)
    if root.by_normals:
        return CurvatureChoice("normals", "a CAD mesh, for whose smooth surface they stand", curvature is None)
    if curvature is not None:
        if curvature == "normals" and (root.vertices is None or root.metric is not None):
            raise ValueError(
                "the curvature 'normals' needs the positions of a surface in space, and this one is periodic or is "
                "known by its metric: take 'spread' or 'vertices'"
            )
        return CurvatureChoice(curvature, "as asked", False)
    if root.builtin or root.flattened:
        return CurvatureChoice("spread", "a built-in surface", True)
    if root.shape is not None or root.cones is not None:
        return CurvatureChoice("spread", "the curved shape carries the curvature itself", True)
    if root.vertices is None or root.metric is not None:
        return CurvatureChoice("spread", "the surface is known by its metric", True)
    if evidence := cad_evidence(root):
        return CurvatureChoice("normals", f"a CAD mesh: {evidence}", True)
    return CurvatureChoice("spread", "no sign of a CAD mesh", True)
