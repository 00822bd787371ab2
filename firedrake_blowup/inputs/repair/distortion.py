"""Curved cells of a mesh file that are close to folding, as a mesher makes them where two curves are tangent.

The stiffness of a cell holds 1 / J, where J is its area density. Where J nearly vanishes at a corner, the quadrature
and the finite part there fail, and the stiffness is no longer positive. Halving such a cell halves the variation of J
in it, and leaves the surface as it is.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from FIAT.reference_element import make_lattice

from ...errors import SurfaceError
from ...surface.defects import counted, first_few
from ...surface.refinement import bisected
from ...surface.shapes import BATCH, lagrange, nodes_of
from ...surface.surface import Surface
from ...surface.triangles import in_space

LEAST_DENSITY = 0.2
"""J in a cell, as a share of J at its centre. Failures were seen from 0.15 down, at the degrees 1 to 4."""
REVERSED = -0.5
"""The cosine of 120 degrees. A normal that turns further from that at the cell's centre is taken to have flipped."""
HALVINGS = 10
"""The most times that a cell is halved. That mends a share of 1e-3."""


def _densities(surface: Surface, triangles: np.ndarray) -> np.ndarray:
    """The least J in some triangles, as a share of that at the centre. It is negative if the normal flips."""
    element = lagrange(surface.geometry.degree)
    points = [(1 / 3, 1 / 3), *make_lattice(element.ref_el.vertices, 2 * surface.geometry.degree)]
    tables = element.tabulate(1, np.array(points))
    lam = nodes_of(element)
    result = []
    for batch in np.array_split(triangles, len(triangles) * len(points) // BATCH + 1):
        nodes = in_space(surface.points(batch, np.broadcast_to(lam, (len(batch), *lam.shape))))
        offsets = nodes - nodes[:, :1]
        normals = np.cross(tables[1, 0].T @ offsets, tables[0, 1].T @ offsets)  # (cells, points, 3)
        densities = np.linalg.norm(normals, axis=-1)
        densities[np.sum(normals * normals[:, :1], axis=-1) < REVERSED * densities * densities[:, :1]] *= -1
        result.append(densities.min(axis=1) / np.maximum(densities[:, 0], np.finfo(float).tiny))
    return np.concatenate(result)


def undistorted(surface: Surface, first: int) -> Surface:
    """Halve the curved cells that are close to folding, until none is.

    :arg surface: a surface whose shape is a polynomial of its geometry's degree on each triangle.
    :arg first: the number that the file gives its first face.
    :returns: the surface itself if no cell is distorted, and otherwise a refinement of it, with a note.
    :raises SurfaceError: naming the faces that do fold, or whose Jacobian vanishes.
    """
    result = surface
    suspects = np.arange(len(surface.faces))
    for halvings in range(HALVINGS + 1):
        densities = _densities(result, suspects)
        bad = suspects[densities < LEAST_DENSITY]
        if not halvings:
            distorted = bad
        if not len(bad):
            break
        # In a coarse cell the normal can turn so far with no fold, but not in a sixteenth of one.
        folded = suspects[(densities <= 0) & (halvings >= 2)]
        if len(folded) or halvings == HALVINGS:
            raise SurfaceError(
                f"{_named(result, folded if len(folded) else bad, first)}: a curved cell must not fold over, nor have "
                "a corner of 0 or 180 degrees. Mesh it finer or straighten it (Gmsh's Mesh.HighOrderOptimize), give "
                "--geometry-degree 1 (geometry_degree=1) for flat cells, or read the model's STEP file"
            )
        marked = np.isin(np.arange(len(result.faces)), bad)
        result, parents = bisected(result, np.repeat(marked[:, None], 3, axis=1))
        suspects = np.flatnonzero(np.bincount(parents)[parents] > 1)
    if result is surface:
        return surface
    note = f"{_named(surface, distorted, first)}: these are close to folding, and were split into smaller cells"
    return replace(result, notes=[*surface.notes, note])


def position(point: np.ndarray) -> str:
    """A point's coordinates for a message, without the rounding errors of those that are 0."""
    return f"({', '.join(f'{x:.4g}' for x in point * (abs(point) > 1e-9 * abs(point).max()) + 0.0)})"


def _named(surface: Surface, triangles: np.ndarray, first: int) -> str:
    """The file's faces that hold some triangles, each with a point in it."""
    faces, where = np.unique(surface.triangulation.face_ids[triangles], return_index=True)
    centres = surface.corners[triangles[where]].mean(axis=1)
    places = (f"face {face + first} at {position(at)}" for face, at in zip(faces, centres))
    return f"{counted(len(faces), 'curved face')} ({first_few(places, len(faces))})"
