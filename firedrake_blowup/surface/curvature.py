"""Where a curvature model puts the angle defects of a surface, and how a refined surface inherits that.

A model adds a blow-up Whitney 1-form alpha to the polyhedron's connection. Its integrals over the arcs around a vertex
take that much of the defect delta = 2 pi - (the sum of the angles) away. The spread form has the integral
delta * angle / (the sum of the angles) over each arc, and 0 over each side, which leaves a constant curvature in each
triangle. The form of the normals is in :mod:`.normals`. Both belong to the unrefined surface: made anew on finer
triangles, they would tend to the polyhedron.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..inputs.tessellation.cad_mesh import FEW, SHARP, signs_of_cad
from .connectivity import NEXT, PREVIOUS
from .defects import counted
from .surface import Surface
from .thin import fan_totals, shared_out

FLAT = 1e-10
"""An angle defect below this is the rounding error of the angles."""
NEGLIGIBLE = 1e-6
"""What the normals leave of a defect is rounding below this. Its effect on an eigenvalue is of the same size."""
STRAY_CORNERS = 20
"""The most corners of a Platonic solid. On a mesh that no CAD program made, more may well be noise."""
CURVED_CORNER = np.radians(5)
"""Between curved cells, a smaller angle defect is taken for the error of their shape, and a larger one for a corner."""


def angle_defects(root: Surface) -> np.ndarray:
    """2 pi less the sum of the true angles at each vertex of an unrefined surface, and 0 on the boundary."""
    defects = 2 * np.pi - np.bincount(root.faces.ravel(), root.angles.ravel())
    defects[root.connectivity.boundary_edges] = 0
    return np.where(abs(defects) > FLAT, defects, 0)


def corner_note(surface: Surface) -> str | None:
    """A warning against spreading the curvature, if most of it sits in a few sharp corners, and else None."""
    root = replace(surface.root)  # a copy, so that what it caches is freed before the solve
    if root.flattened or (root.shape is not None and root.geometry_degree == 1):
        return None  # flat cells that stand for a known smooth surface
    defects = abs(angle_defects(root))
    sharp = defects > SHARP if root.cones is None else (defects > SHARP) & ~root.cones
    if not (sharp.sum() <= FEW and defects[sharp].sum() > defects.sum() / 2):
        return None
    return (
        f"{defects[sharp].sum() / defects.sum():.0%} of the curvature sits in {counted(sharp.sum(), 'sharp corner')}. "
        "The spread model moves it into the cells around them, so this is not the spectrum of the polyhedron: "
        "--curvature vertices (curvature='vertices') gives that, and normals that of a part with creases"
    )


def noise_note(surface: Surface) -> str | None:
    """A warning against the connection of the normals, if it finds many corners on a mesh that no CAD program made."""
    root = surface.root
    if root.shape is not None or signs_of_cad(root.folds, root.crease_angle):
        return None
    corners = np.count_nonzero(cone_points(root, "normals"))
    if corners <= STRAY_CORNERS:
        return None
    return (
        f"the normals find {corners} corners, on a mesh with no sign of a CAD program. If these are noise, the "
        "eigenvalues are too high: take --curvature spread (curvature='spread'), or a larger crease angle"
    )


def cone_points(root: Surface, curvature: str) -> np.ndarray:
    """Whether each vertex of an unrefined surface has an angle defect that a curvature model leaves there.

    :arg root: the surface. One that knows its ``cones`` is smooth elsewhere, and so has the same in every model.
    :arg curvature: ``"spread"``, ``"vertices"`` or ``"normals"``.
    """
    defects = angle_defects(root)
    if curvature == "normals" and root.shape is None:
        defects -= np.bincount(root.faces.ravel(), root.normal_field.form[:, :3].ravel())
        defects[root.connectivity.boundary_edges] = 0
        return abs(defects) > NEGLIGIBLE
    if root.cones is not None:
        return root.cones & (defects != 0)
    if curvature == "normals":
        return abs(defects) > CURVED_CORNER
    return (defects != 0) & (curvature == "vertices")


def spread_form(root: Surface, kept: np.ndarray) -> np.ndarray:
    """The 1-form that spreads the angle defects of an unrefined surface, as :func:`inherited_form` takes it.

    :arg root: the surface.
    :arg kept: whether each vertex keeps its defect.
    """
    defects = np.where(kept, 0, angle_defects(root))
    shares = shared_out(defects[root.faces], root.angles, fan_totals(root.faces))
    return np.hstack([shares, np.zeros_like(shares)])


def inherited_form(form: np.ndarray, surface: Surface, triangles: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Interpolate a blow-up Whitney 1-form of a surface's root on some of the surface's own triangles.

    With the integrals a_i over the arcs and e_i over the sides, the form is sum_i a_i d tau_i + (e_i - a_i) phi_i.
    Here tau_i runs from 0 to 1 across corner i, and phi_i is the Whitney form of the side opposite. The interpolant
    has the same integrals over the arcs and sides of the smaller triangles, and so the same curvature.

    :arg form: a_i and e_i for each triangle of the root, of the shape (root's triangles, 6). Arcs run anticlockwise
        about their vertices, and sides anticlockwise about their triangles.
    :arg surface: the refined surface, or the root itself.
    :arg triangles: the numbers of some of its triangles.
    :arg order: the corners of each of these, in the order that the result refers to. Shape (len(triangles), 3).
    :returns: the six integrals of each of these triangles.
    """
    _, parents, corners = surface.ancestry
    arcs, sides = np.split(form[parents[triangles]], 2, axis=1)
    lam = corners[triangles[:, None], order]  # (triangles, corner, coordinate in the parent)

    def potential(towards: np.ndarray) -> np.ndarray:
        """sum_i a_i tau_i at each corner, as a limit along the side towards another corner."""
        point = np.where((lam == 1)[..., None], lam[:, towards, None], lam[:, :, None])  # cell, corner, i, coordinate
        ahead = point[:, :, range(3), NEXT]
        behind = point[:, :, range(3), PREVIOUS]
        return np.einsum("cvi,ci->cv", behind / (ahead + behind), arcs)

    forwards, backwards = potential(NEXT), potential(PREVIOUS)
    whitney = np.cross(lam[:, NEXT], lam[:, PREVIOUS] - lam[:, NEXT])  # the integral of phi_i over each side
    along_sides = backwards[:, PREVIOUS] - forwards[:, NEXT] + np.einsum("cvi,ci->cv", whitney, sides - arcs)
    mirrored = (order[:, 1] - order[:, 0]) % 3 != 1
    return np.where(mirrored, -1, 1)[:, None] * np.hstack([backwards - forwards, along_sides])
