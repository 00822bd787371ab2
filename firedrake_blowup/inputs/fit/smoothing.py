"""A smooth surface through the vertices of a flat triangulation, with its creases, corners and boundary kept.

1. :mod:`creases` cuts the triangulation into smooth pieces, between smooth curves.
2. :mod:`local_fits` fits a graph at each vertex, on each piece and on each curve, and blends the graphs.
3. The blend is held as one triangle of degree 7 for each flat one. Where that nearly folds, the degrees are lowered.
4. :mod:`fit_errors` estimates how far the result is from the surface that was sampled.

A CAD mesh often has no vertices inside its faces, and so does not determine a fit. It keeps its flat triangles, and the
connection of the normals stands for its smooth surface.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ... import progress
from ...errors import SurfaceError
from ...surface.curvature_choice import cad_evidence
from ...surface.defects import counted
from ...surface.shapes import GEOMETRY_DEGREE, polynomial_shape
from ...surface.surface import Surface
from ...surface.triangles import in_space
from .fit import Fit
from .fit_errors import FitErrors
from .local_fits import DEGREES, ROUNDING, LocalFits

NOTEWORTHY = 1e-3
"""In radians. Rounding a tip with this angle defect moves an eigenvalue by about 1e-4, and gets a note."""


def smoothed(surface: Surface, crease_angle: float | None = None) -> Surface:
    """Fit a smooth surface through the vertices.

    :arg surface: an unrefined surface. One with curved cells stays as it is.
    :arg crease_angle: in degrees, by default the surface's own. Edges that bend by more stay creases, and curves
        that turn by more have a corner.
    :returns: the surface with its ``shape``, its ``cones``, the estimates ``uncertainty``, ``noise`` and
        ``curvature_uncertainty``, and notes on what was done. For a CAD mesh that determines no fit, the flat
        triangles with ``by_normals`` set.
    :raises SurfaceError: if the surface is periodic, or has only edge lengths.
    """
    if surface.vertices is None:
        fault = "is periodic" if surface.embedded else "has only edge lengths"
        raise SurfaceError(f"a smooth surface is fitted to coordinates, and this surface {fault}")
    if surface.shape is not None:
        return replace(surface, notes=[*surface.notes, "smooth: the cells are curved already, and stay as they are"])
    if crease_angle is not None:
        surface = replace(surface, crease_angle=crease_angle)
    progress.stage("fitting a smooth surface")
    fit = Fit(surface)
    errors = FitErrors(fit)
    if not errors.is_useful() and cad_evidence(surface):
        note = "smooth: this CAD mesh has too few vertices inside its faces for a fit, so its normals stand for them"
        return replace(surface, by_normals=True, notes=[*surface.notes, note])
    result = replace(
        _with_shape(surface, fit),
        uncertainty=errors.truncation,
        noise=errors.noise,
        curvature_uncertainty=errors.curvature,
    )
    if result.shape is None and errors.truncation.max() < ROUNDING:
        return replace(result, notes=[*surface.notes, "smooth: every face between the creases is flat"])
    return replace(result, notes=surface.notes + _notes(fit))


def denoised(root: Surface) -> Surface:
    """Fit a surface again, with the same crease angle, once most of the noise is averaged away.

    :arg root: an unrefined result of :func:`smoothed`.
    :returns: the fit of the moved vertices, with no estimates. Those on the boundary do not move.
    """
    given = np.asarray(root.vertices)
    boundary = root.connectivity.boundary_edges
    vertices = LocalFits(root.faces, in_space(root.corners)).averaged()[:, : given.shape[1]]
    vertices[boundary] = given[boundary]
    flat = replace(root, shape=None, geometry_degree=1, uncertainty=None, noise=None, curvature_uncertainty=None)
    moved = replace(flat, vertices=vertices)
    return _with_shape(moved, Fit(moved))


def _with_shape(surface: Surface, fit: Fit) -> Surface:
    result = replace(surface, cones=fit.creases.corners | fit.tips, fitted=True)
    if abs(fit.nodes - fit.patches.lam @ fit.corners).max() > ROUNDING * abs(fit.nodes).max():
        result.shape = polynomial_shape(fit.nodes[..., : surface.corners.shape[-1]], fit.patches.degree)
        result.geometry_degree = GEOMETRY_DEGREE
    return result


def _notes(fit: Fit) -> list[str]:
    creases = fit.creases
    notes = []
    corners = np.count_nonzero(creases.corners | fit.tips)
    if corners or creases.count:
        notes.append(f"smooth: kept {counted(creases.count, 'crease edge')} and {counted(corners, 'corner')}")
    if (blunt := fit.tips & ~creases.tips).any():
        notes.append(
            f"smooth: kept {counted(np.count_nonzero(blunt), 'blunt tip')} of a cone, {_place(fit, blunt * 1.0)}. "
            "A crease angle of 180 rounds every tip"
        )
    if rounded := np.count_nonzero(fit.rounded_defects > NOTEWORTHY):
        notes.append(
            f"smooth: rounded {counted(rounded, 'point')} that may be the tip of a "
            f"cone, with an angle defect of up to {np.degrees(fit.rounded_defects.max()):.2g} degrees, "
            f"{_place(fit, fit.rounded_defects)}"
        )
    counts = np.bincount(fit.levels[fit.parts].min(axis=1), minlength=len(DEGREES))[:-1]
    if counts.any():
        names = "flat", *(f"degree {degree}" for degree in DEGREES[1:])
        details = ", ".join(f"{name} on {count:,}" for name, count in reversed(list(zip(names, counts))) if count)
        notes.append(
            f"smooth: the vertices are too few or too rough for a fit of degree {DEGREES[-1]} on {counts.sum():,} of "
            f"{len(fit.corners):,} triangles ({details})"
        )
    return notes


def _place(fit: Fit, weights: np.ndarray) -> str:
    """Words for the position of the vertex with the largest weight."""
    position = np.asarray(fit.surface.vertices)[weights.argmax()]
    return f"as at ({', '.join(f'{x + 0:.6g}' for x in position)})"
