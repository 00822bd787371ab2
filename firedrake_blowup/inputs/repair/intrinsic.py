"""Triangles that are known by their edge lengths alone."""

import numpy as np

from ...errors import SurfaceError
from ...surface.connectivity import NEXT, PREVIOUS, Connectivity
from ...surface.defects import counted
from ...surface.triangles import SIZES, ZERO_AREA, lay_out

SAME_LENGTH = 1e-9
"""Neighbours may disagree on their edge by this share, as lengths that were printed to ten digits do."""
LONGEST_HYPERBOLIC = 12
"""At curvature -1, an equilateral triangle with longer edges has a metric that varies by more than 1e10 across it."""


def checked_layout(lengths: np.ndarray | None, connectivity: Connectivity, gauss_curvature: float) -> np.ndarray:
    """Check edge lengths, and lay out the flat triangles that have them.

    :arg lengths: the side opposite each corner. Shape (triangles, 3).
    :arg connectivity: how the triangles join.
    :arg gauss_curvature: the curvature of the geodesic triangles that the lengths must also form.
    :returns: the corners of each triangle by itself, in the plane z = 0. Shape (triangles, 3, 3).
    :raises SurfaceError: if the lengths form no such triangle, or neighbours disagree on their edge.
    """
    assert lengths is not None
    if not abs(gauss_curvature) <= SIZES[0] ** -2:
        raise SurfaceError(f"the Gauss curvature must be a finite number, not {gauss_curvature}")
    faces = connectivity.faces
    unit = abs(gauss_curvature) ** -0.5 if gauss_curvature else np.inf  # the radius of curvature
    for bad, fault in (
        (np.any(faces == faces[:, NEXT], axis=1), "repeats a vertex"),
        (~np.all((lengths > 0) & (lengths <= SIZES[1]), axis=1), "has a length that is not positive and finite"),
        (~(2 * lengths.max(axis=1) < lengths.sum(axis=1)), "breaks the triangle inequality"),
        (
            (gauss_curvature > 0) & ~(lengths.sum(axis=1) < 2 * np.pi * unit * (1 - ZERO_AREA)),
            f"is no triangle of curvature {gauss_curvature:g}, whose perimeter is below {2 * np.pi * unit:.6g}",
        ),
        (
            (gauss_curvature < 0) & (lengths.max(axis=1) > LONGEST_HYPERBOLIC * unit),
            f"is too large: at curvature {gauss_curvature:g}, split edges above {LONGEST_HYPERBOLIC * unit:.6g}",
        ),
    ):
        if bad.any():
            c = bad.argmax()
            raise SurfaceError(
                f"cell {c} {fault}: vertices {faces[c].tolist()}, lengths {lengths[c].tolist()} "
                f"({counted(np.count_nonzero(bad), 'such cell')})"
            )
    a, b = lengths.ravel()[connectivity.twins]
    if (bad := abs(a - b) > SAME_LENGTH * a).any():
        e = bad.argmax()
        c, other = connectivity.twins[:, e] // 3
        i = connectivity.twins[0, e] % 3
        raise SurfaceError(
            f"cell {c} and cell {other} disagree on the length of the edge between vertices "
            f"{faces[c, NEXT[i]]} and {faces[c, PREVIOUS[i]]}: {a[e]:.12g} and {b[e]:.12g} "
            f"({counted(np.count_nonzero(bad), 'such edge')})"
        )
    return lay_out(lengths)
