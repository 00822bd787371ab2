"""Direction fields for remeshing tools: QuadWild's .rosy and Directional's .rawfield.

Both files have a row for each triangle of a mesh that the tool reads from another file. Here those are the
unrefined triangles of the surface, in order. They are the faces of the source if it has only triangles and none was
left out, and in any case a .obj file holds them.

=========  =======================  =====================================================================
Format     Header                   A row
=========  =======================  =====================================================================
.rosy      the rows, and then 4     one unit vector of the cross
.rawfield  n, and then the rows     all n unit vectors, anticlockwise about the triangle's normal
=========  =======================  =====================================================================
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fiat_blowup import BlowupPoints

from ..mesh.source import origin
from ..progress import logger
from ..surface.connectivity import Connectivity
from .sampling import Sampler

REMESHING_SUFFIXES = ".rosy", ".rawfield", ".obj"
ASTRAY = 15
"""In degrees. A cross that is off by a third of the most that it can be no longer guides a remesher."""
MUCH_AREA = 0.015
"""The share of the area where the field may be that far from its samples. On Spot it is 0.7%, on needles 2% or more."""
INNER_POINTS = BlowupPoints.limits(1 + 3 * np.eye(3), np.zeros(3, dtype=int))
"""Halfway from the centre of a cell to each of its vertices."""


def remeshing_writer(sampler: Sampler, path: Path) -> Callable[[Path], None]:
    """Sample a field on every rank.

    :arg sampler: holds the one field.
    :arg path: the file, whose extension is among :data:`REMESHING_SUFFIXES`.
    :returns: the function that writes the file to a given place.
    """
    vertices, triangles, as_in_source = _triangle_mesh(sampler)
    suffix = path.suffix.lower()
    astray = 0.0
    if suffix == ".obj":
        blocks = [(vertices, "v %.17g %.17g %.17g"), (triangles + 1, "f %d %d %d")]
    else:
        directions = _directions(sampler.triangle_vectors()[0], vertices[triangles], sampler.symmetry)
        astray = _share_astray(sampler, directions)
        if suffix == ".rosy":
            blocks = [(np.array([len(triangles), 4]), "%d"), (directions[:, 0], "%.17g")]
        else:
            header = np.array([[sampler.symmetry, len(triangles)]])
            blocks = [(header, "%d"), (directions.reshape(len(triangles), -1), "%.17g")]

    def write(target: Path) -> None:
        with target.open("w") as file:
            for rows, layout in blocks:
                np.savetxt(file, rows, layout)
        if suffix != ".obj" and not as_in_source:
            logger.warning(
                f"{path.name} is for the surface's {len(triangles):,} triangles, which are not the input's faces as "
                "they stand: give the next tool the mesh that an output ending in .obj holds"
            )
        if astray > MUCH_AREA:
            logger.warning(
                f"{path.name} has one sample for each triangle, and on {astray:.0%} of the area the field is over "
                f"{ASTRAY} degrees from it, so creases and singularities may be lost: use a mesh of smaller, rounder "
                "triangles, such as a STEP file gives with --mesh-size"
            )

    return write


def _share_astray(sampler: Sampler, directions: np.ndarray) -> float:
    """The share of the area where the field is over ``ASTRAY`` from its triangle's directions (triangles, n, 3)."""
    source = origin(sampler.geometry.mesh)
    rows = sampler.gather(source.surface.triangulation.ancestry.triangles[source.triangles]) if source else slice(None)
    vectors = sampler.vectors(0, INNER_POINTS)  # (cells, points, 3)
    nearest = np.max(vectors @ directions[rows].mT, axis=2)
    astray = nearest < np.cos(np.radians(ASTRAY)) * np.linalg.norm(vectors, axis=2)
    return float(np.average(astray.mean(axis=1), weights=sampler.gather(sampler.geometry.areas)))


def _triangle_mesh(sampler: Sampler) -> tuple[np.ndarray, np.ndarray, bool]:
    """The used vertices; the unrefined triangles, wound alike; and whether these are the faces of the source."""
    arrays = sampler.source_mesh()
    source = origin(sampler.geometry.mesh)
    triangles = arrays["triangles"]  # (triangles, 3)
    numbers = triangles
    if source and source.surface.root.vertices is not None:
        numbers = source.surface.root.faces  # in which a pinched vertex is split
    _, first, numbers = np.unique(numbers, return_index=True, return_inverse=True)
    vertices = arrays["vertices"][triangles.ravel()[first]]
    numbers = numbers.reshape(-1, 3)
    turned = Connectivity(numbers).winding < 0
    numbers[turned] = numbers[turned, ::-1]
    same_faces = source is not None and np.array_equal(
        arrays["triangle_faces"], np.arange(source.surface.triangulation.face_count)
    )
    return vertices, numbers, same_faces and not turned.any()


def _directions(vectors: np.ndarray, corners: np.ndarray, symmetry: int) -> np.ndarray:
    """The n unit directions in the plane of each flat triangle, from one vector on it. Shape (triangles, n, 3).

    Where the field vanishes the first direction is that of the first side, as the tools divide by the length.
    """
    first = corners[:, 1] - corners[:, 0]
    second = np.cross(np.cross(first, corners[:, 2] - corners[:, 0]), first)
    first, second = (axis / np.linalg.norm(axis, axis=1, keepdims=True) for axis in (first, second))
    angle = np.arctan2(np.sum(vectors * second, axis=1), np.sum(vectors * first, axis=1))
    angles = (angle[:, None] + 2 * np.pi * np.arange(symmetry) / symmetry)[..., None]
    return np.cos(angles) * first[:, None] + np.sin(angles) * second[:, None]
