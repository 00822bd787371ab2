"""NumPy archives: ``faces``, with either ``lengths`` or ``vertices``."""

import io

import numpy as np

from ..errors import SurfaceError
from .polygons import Polygons


def read_npz(data: bytes) -> Polygons:
    if not data.startswith(b"PK"):
        raise SurfaceError("the file is not a NumPy .npz archive")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            names = archive.files
            arrays = {
                name: archive[name].astype(float, casting="same_kind")
                for name in ("faces", "lengths", "vertices")
                if name in names
            }
    except Exception as error:  # from zipfile, zlib or NumPy
        raise SurfaceError(f"the archive is damaged, or holds arrays that are not numbers: {error}") from None
    if "faces" not in arrays or len(arrays) != 2:
        raise SurfaceError(f"the archive needs the array 'faces' and one of 'lengths' and 'vertices', but has {names}")
    return Polygons.from_triangles(arrays.get("vertices"), arrays["faces"], arrays.get("lengths"))
