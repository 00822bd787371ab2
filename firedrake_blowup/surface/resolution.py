"""Cells and a degree that resolve the lowest modes of a CAD mesh, whose triangles may be as long as the part.

A mode of the eigenvalue lambda turns by k L along a cell of length L, where k = sqrt(lambda). On one cell, polynomials
of degree p give its eigenvalue to about 1% while k L <= p, and to 10% or worse from k L = 2 p on.
"""

from __future__ import annotations

import numpy as np

from .refinement import bisected, side_lengths
from .surface import Surface
from .triangles import areas

DEGREES = ((2_000, 4), (30_000, 3), (np.inf, 2))
"""The degree for meshes of up to so many triangles. Degree 1 is useless on needles, whose diagonals it cannot cross."""
RESOLVED = 1.0
"""Sides are halved until k L is below this many times the degree."""
TOO_LONG = 1.5
"""Cells are too long once k L exceeds this many times the degree."""


def default_resolution(surface: Surface, curvature: str | None, count: int, symmetry: int) -> tuple[Surface, int]:
    """Choose cells and a degree for a command that was given no degree and no tolerance.

    :arg surface: the surface, refined or not.
    :arg curvature: the model that was asked for, or None.
    :arg count: the number of eigenvalues.
    :arg symmetry: that of the fields.
    :returns: the surface and the degree 1, unless the model is the connection of the normals on flat triangles.
        Then the surface has its long sides halved, which keeps its shape and its numbering.
    """
    if surface.geometry.curved or surface.connection.as_model(curvature).model != "normals":
        return surface, 1
    degree = next(degree for most, degree in DEGREES if len(surface.faces) <= most)
    # Weyl's law for two components. The curvature of a closed surface adds about 4 n^2 to the count.
    wavenumber = np.sqrt(2 * np.pi * (count + 4 * symmetry) / areas(surface.corners).sum())
    # Along a slender part the modes are those of an interval, with two components, and turn more slowly than that.
    length = np.linalg.norm(np.ptp(surface.corners, axis=(0, 1)))
    wavenumber = min(wavenumber, np.pi * (count / 2 + 1) / length)
    while (long := side_lengths(surface) * wavenumber > RESOLVED * degree).any():
        surface, _ = bisected(surface, long)
    return surface, degree
