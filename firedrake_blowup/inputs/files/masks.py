"""Leaving out part of a surface, such as the medial wall of a brain, by a mask of its vertices.

As in neuroimaging, a mask is positive on the vertices to keep, and 0 on the others.
"""

from dataclasses import replace
from io import BytesIO
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...errors import SurfaceError
from .brain import gifti_image
from .containers import suffix_of, unpacked
from .npz import read_npy
from .polygons import Polygons
from .tables import read_table


def with_mask(polygons: Polygons, mask: str | PathLike | ArrayLike) -> Polygons:
    """Mark the faces that have a vertex outside a mask. All faces and vertices keep their numbers.

    :arg polygons: what the surface's file holds.
    :arg mask: a number for each vertex, or a GIFTI, .npy or text file of those, or a FreeSurfer .label file, which
        lists the vertices to keep.
    :returns: a copy of ``polygons`` with ``masked`` set, and a note of what is left out.
    :raises SurfaceError: if the mask does not fit the surface, or leaves no face.
    :raises OSError: if its file cannot be read.
    """
    if polygons.vertices is None:
        raise SurfaceError("a mask needs a surface with vertices, and this one has only edge lengths")
    count = len(polygons.vertices)
    path = Path(mask) if isinstance(mask, str | PathLike) else None
    try:
        values = _read_mask(path, count) if path else np.asarray(mask, dtype=float)
        kept = _kept_vertices(values.squeeze(), count)
    except ValueError as error:
        raise SurfaceError(f"{path}: {error}" if path else str(error)) from None

    outside = np.isin(polygons.corners, np.flatnonzero(~kept))  # (corners,)
    faces = np.repeat(np.arange(len(polygons.sizes)), polygons.sizes)
    masked = np.bincount(faces[outside], minlength=len(polygons.sizes)) > 0
    if polygons.masked is not None:
        masked |= polygons.masked
    if len(masked) and masked.all():
        raise SurfaceError("the mask leaves no face: it must be positive on the vertices to keep")
    note = f"the mask leaves out {np.count_nonzero(~kept):,} of {count:,} vertices, and {masked.sum():,} faces"
    if kept.mean() < 0.5:
        note += ". It keeps the vertices where it is positive: if it marks those to leave out, invert it"
    return replace(polygons, masked=masked, notes=[*polygons.notes, note], tetrahedra=None)


def _kept_vertices(values: np.ndarray, count: int) -> np.ndarray:
    if values.shape != (count,):
        found = f"{values.size:,} values" if values.ndim < 2 else f"the shape {values.shape}"
        raise ValueError(f"the mask has {found}, but needs one value for each of the surface's {count:,} vertices")
    if (bad := np.flatnonzero(~(values >= 0))).size:
        raise ValueError(f"the mask must be 0 or positive, but is {values[bad[0]]:g} at vertex {bad[0]}")
    return values > 0


def _read_mask(path: Path, count: int) -> np.ndarray:
    """The values in a file, for a surface of ``count`` vertices."""
    data = unpacked(path)
    suffix = suffix_of(path)
    if suffix == ".npy":
        return read_npy(BytesIO(data), "mask")
    if suffix == ".gii":
        arrays = gifti_image(data, path.parent).darrays
        if len(arrays) != 1:
            raise ValueError(f"a mask is one array, and the file has {len(arrays)}")
        return arrays[0].data
    _, rows = read_table(data)
    if suffix != ".label":
        return np.array([row.number(column) for row in rows for column in range(len(row.fields))])
    # A comment, the number of vertices, and then a line 'vertex x y z value' for each.
    if not rows or rows[0].number(0) != len(rows) - 1:
        raise ValueError("the label does not have as many vertices as its second line says")
    vertices = np.array([row.number(0) for row in rows[1:]])
    if (bad := vertices[~np.isin(vertices, np.arange(count))]).size:
        raise ValueError(f"the label has the vertex {bad[0]:g}, and the surface only those from 0 to {count - 1}")
    return np.isin(np.arange(count), vertices)
