"""NumPy archives: ``faces``, with either ``vertices``, or ``lengths`` and perhaps ``gauss_curvature``."""

from math import prod
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...errors import SurfaceError
from .containers import opened_archive
from .limits import check_cells, check_points
from .polygons import Polygons


def read_npz(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .npz file. Other arrays in it are not unpacked.

    :raises SurfaceError: if it is damaged, lacks an array, or is beyond the limits.
    """
    with opened_archive(data, "a NumPy .npz archive") as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        arrays = {
            name: read_npy(archive.open(members[name]), name)
            for name in ("faces", "lengths", "vertices", "gauss_curvature")
            if name in members
        }
    curvature = arrays.pop("gauss_curvature", np.zeros(1))
    if curvature.size != 1 or not np.isfinite(curvature).all() or (curvature.any() and "vertices" in arrays):
        raise SurfaceError("'gauss_curvature' must be one finite number, and goes with 'lengths', not 'vertices'")
    if "faces" not in arrays or len(arrays) != 2:
        raise SurfaceError(
            f"the archive needs the array 'faces' and one of 'lengths' and 'vertices', but has {list(members)}"
        )
    polygons = Polygons.from_triangles(arrays.get("vertices"), arrays["faces"], arrays.get("lengths"))
    polygons.gauss_curvature = curvature.item()
    return polygons


def read_npy(stream: IO[bytes], name: str) -> np.ndarray:
    """Read one array as floats, once its header has been checked.

    :arg stream: a .npy file.
    :arg name: for messages. An array called ``vertices`` has the limit of points, and any other that of cells.
    :raises SurfaceError: if it is damaged, holds no real numbers, or is beyond the limits.
    """
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.kind not in "biuf":
            raise ValueError(f"it has the type {dtype}")
        (check_points if name == "vertices" else check_cells)(abs(prod(shape)) // 3, f"the array {name!r}")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False).astype(float)
    except SurfaceError:
        raise
    except (SyntaxError, TokenError, TypeError, ValueError) as error:
        raise SurfaceError(f"the array {name!r} is damaged, or its entries are not numbers: {error}") from None
