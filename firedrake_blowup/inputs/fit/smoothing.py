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
from functools import cache, partial

import numpy as np

from ... import progress
from ...errors import SurfaceError
from ...surface.connection import BY_SHAPE, Spread
from ...surface.defects import counted
from ...surface.geometry import Geometry, Mapped
from ...surface.shapes import GEOMETRY_DEGREE, polynomial_shape
from ...surface.surface import Surface, Uncertainty
from ...surface.triangles import in_space
from ...surface.uncertainty import Fitted
from ..tessellation.evidence import in_polygons
from .fit import Fit
from .fit_errors import FitErrors
from .local_fits import DEGREES, ROUNDING, LocalFits

NOTEWORTHY = 1e-3
"""In radians. Rounding a tip with this angle defect moves an eigenvalue by about 1e-4, and gets a note."""


def smoothed(surface: Surface) -> Surface:
    """Fit a smooth surface through the vertices.

    :arg surface: an unrefined surface. One with curved cells stays as it is. Edges that bend by more than its crease
        angle stay creases, and curves that turn by more have a corner.
    :returns: the fitted surface, with notes on what was done. For a CAD mesh that determines no fit, the flat triangles
        with the normals as their only model.
    :raises SurfaceError: if the surface is periodic, or has only edge lengths.
    """
    if surface.vertices is None:
        fault = "is periodic" if surface.triangulation.embedded else "has only edge lengths"
        raise SurfaceError(f"a smooth surface is fitted to coordinates, and this surface {fault}")
    if surface.geometry.curved:
        return replace(surface, notes=[*surface.notes, "smooth: the cells are curved already, and stay as they are"])
    progress.stage("fitting a smooth surface")
    fit = Fit(surface)
    errors = FitErrors(fit)
    if not errors.is_useful() and surface.connection.model == "normals" and in_polygons(surface.triangulation.folds):
        note = "smooth: this CAD mesh has too few vertices inside its faces for a fit, so its normals stand for them"
        connection = replace(surface.connection, reason="a CAD mesh, for whose smooth surface they stand", settled=True)
        return replace(surface, connection=connection, notes=[*surface.notes, note])
    connection = _connection(fit)
    notes = _notes(fit)
    if connection.geometry.flat and errors.truncation.max() < ROUNDING:
        notes = ["smooth: every face between the creases is flat"]
    uncertainty = Fitted(errors.truncation, errors.curvature, errors.noise, cache(partial(_denoised, surface)))
    return Surface.of(connection, uncertainty, surface.notes + notes)


def _denoised(flat: Surface) -> Surface | None:
    """Fit a surface again once most of the noise is averaged away. The vertices on the boundary do not move."""
    given = np.asarray(flat.vertices)
    boundary = flat.connectivity.boundary_edges
    vertices = LocalFits(flat.faces, in_space(flat.corners)).averaged()[:, : given.shape[1]]
    vertices[boundary] = given[boundary]
    moved = replace(flat.connection, geometry=Geometry(replace(flat.triangulation, vertices=vertices)))
    try:
        return Surface.of(_connection(Fit(Surface.of(moved, flat.uncertainty))), Uncertainty())
    except ValueError:  # as when the averages make a triangle collapse
        return None


def _connection(fit: Fit) -> Spread:
    """The connection of a fit, on its geometry."""
    flat = fit.surface
    geometry = flat.geometry
    if abs(fit.nodes - fit.patches.lam @ fit.corners).max() > ROUNDING * abs(fit.nodes).max():
        shape = polynomial_shape(fit.nodes[..., : flat.corners.shape[-1]], fit.patches.degree)
        geometry = Mapped(geometry.cells, shape, degree=GEOMETRY_DEGREE)
    corners = np.flatnonzero(fit.creases.corners | fit.tips)
    return Spread(geometry, BY_SHAPE, crease_angle=flat.connection.crease_angle, corners=corners, settled=True)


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
