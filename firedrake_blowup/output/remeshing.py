"""Direction fields for remeshing tools: QuadWild's .rosy and .sharp, and Directional's .rawfield.

The fields have a row for each triangle of a mesh that the tool reads from another file. Here those are the
unrefined triangles of the surface, in order. They are the faces of the source if it has only triangles and none was
left out, and in any case a .obj file holds them.

=========  =======================  =====================================================================
Format     Header                   A row
=========  =======================  =====================================================================
.rosy      the rows, and then 4     one unit vector of the cross
.sharp     the rows                 1 if convex and else 0, a triangle, and its edge from corner j to j + 1
.rawfield  n, and then the rows     all n unit vectors, anticlockwise about the triangle's normal
=========  =======================  =====================================================================

Given a field, QuadWild looks for no creases itself. So a .rosy file comes with a .sharp file, if there are any.
"""

from collections.abc import Callable
from io import StringIO
from pathlib import Path

import numpy as np

from fiat_blowup import BlowupPoints

from ..mesh.source import origin
from ..progress import logger
from ..surface.connectivity import Connectivity
from ..surface.folds import CREASE_ANGLE, Folds, dot
from .sampling import Sampler
from .whole_files import whole_file

REMESHING_SUFFIXES = ".rosy", ".sharp", ".rawfield", ".obj"
ASTRAY = 15
"""In degrees. A cross that is off by a third of the most that it can be no longer guides a remesher."""
MUCH_AREA = 0.015
"""The share of the area where the field may be that far from its samples. On Spot it is 0.7%, on needles 2% or more."""
INNER_POINTS = BlowupPoints.limits(1 + 3 * np.eye(3), np.zeros(3, dtype=int))
"""Halfway from the centre of a cell to each of its vertices."""

Blocks = list[tuple[np.ndarray, str]]
"""The arrays of a file, each with the layout of its rows."""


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
    elif suffix == ".sharp":
        blocks = _sharp_blocks(sampler, vertices, triangles)
    else:
        directions = _directions(sampler.triangle_vectors()[0], vertices[triangles], sampler.symmetry)
        astray = _share_astray(sampler, directions)
        if suffix == ".rosy":
            blocks = [(np.array([len(triangles), 4]), "%d"), (directions[:, 0], "%.17g")]
        else:
            header = np.array([[sampler.symmetry, len(triangles)]])
            blocks = [(header, "%d"), (directions.reshape(len(triangles), -1), "%.17g")]

    def write(target: Path) -> None:
        target.write_text(_text(blocks))
        if suffix == ".rosy":
            _add_sharp_file(path.with_suffix(".sharp"), _sharp_blocks(sampler, vertices, triangles))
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


def _text(blocks: Blocks) -> str:
    text = StringIO()
    for rows, layout in blocks:
        np.savetxt(text, rows, layout)
    return text.getvalue()


def _sharp_blocks(sampler: Sampler, vertices: np.ndarray, triangles: np.ndarray) -> Blocks:
    """The contents of a .sharp file: the boundary, and both sides of each crease. Those of a scan are noise."""
    source = origin(sampler.geometry.mesh)
    connection = source.surface.connection if source else None
    folds = Folds(Connectivity(triangles), vertices[triangles])
    twins = folds.connectivity.twins
    creases = folds.bends > np.radians(connection.crease_angle if connection else CREASE_ANGLE)
    creases &= connection is None or connection.true_creases or connection.settled
    convex = np.ones(triangles.size, dtype=int)
    points = folds.corners.reshape(-1, 3)
    convex[twins] = dot(points[twins[1]] - points[twins[0]], folds.normals[twins[0] // 3]) < 0
    sides = np.flatnonzero(folds.on_sides(creases, boundary=True))
    return [(np.array([len(sides)]), "%d"), (np.column_stack([convex[sides], sides // 3, (sides + 1) % 3]), "%d,%d,%d")]


def _add_sharp_file(path: Path, blocks: Blocks) -> None:
    """Write the .sharp file of a .rosy file. One that nobody asked for replaces no other."""
    text = _text(blocks)
    if path.is_file() and path.read_bytes() == text.encode():
        return
    if path.exists():
        logger.warning(f"{path.name} is not for this field, and stays as it is: name it as an output to replace it")
    elif len(blocks[1][0]):
        whole_file(path, lambda draft: draft.write_text(text))
        logger.warning(f"wrote the creases and the boundary to {path.name}: give it to QuadWild with the field")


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
