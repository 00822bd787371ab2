"""In: a mesh file, whose extension picks its reader. Out: ``Polygons``, the arrays that it holds."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

from ...errors import SurfaceError
from .brain import hemisphere, is_freesurfer, read_freesurfer, read_gifti
from .containers import suffix_of, unpacked
from .gltf import read_gltf
from .gmsh import read_gmsh
from .limits import check_cells
from .medit import read_medit
from .npz import read_npz
from .obj import read_obj
from .off import read_off
from .ply import read_ply
from .polygons import Polygons
from .stl import read_stl
from .threemf import read_3mf
from .vtk import VTK_SUFFIXES, read_vtk

__all__ = ["READERS", "STEP_SUFFIXES", "Polygons", "read_polygons", "suffix_of", "unpacked"]

READERS: dict[str, Callable[..., Polygons]] = {
    ".obj": read_obj,
    ".off": read_off,
    ".ply": read_ply,
    ".stl": read_stl,
    ".msh": read_gmsh,
    ".mesh": read_medit,
    **dict.fromkeys(VTK_SUFFIXES, read_vtk),
    ".gii": read_gifti,
    ".gltf": read_gltf,
    ".glb": read_gltf,
    ".3mf": read_3mf,
    ".npz": read_npz,
}
STEP_SUFFIXES = ".step", ".stp"
"""These files hold no mesh: ``inputs/step`` makes one."""
_LINKING = read_vtk, read_gifti, read_gltf
"""The readers of files that can name others, which they look for in the same folder."""


def read_polygons(path: str | PathLike) -> Polygons:
    """Read a mesh file of any format but STEP, gzipped or not.

    :arg path: the file. Its extension picks the reader from :data:`READERS`.
    :returns: its vertices and faces, in the file's own order and not yet checked.
    :raises SurfaceError: with the path and the cause, if it is not understood or is beyond the :mod:`.limits`.
    :raises OSError: if it cannot be read.
    """
    path = Path(path)
    suffix = suffix_of(path)
    try:
        data = unpacked(path)
        reader = READERS.get(suffix) or (read_freesurfer if is_freesurfer(data) else None)
        if reader is None:
            known = ", ".join([*READERS, *STEP_SUFFIXES])
            raise SurfaceError(f"the extension {suffix!r} is not one of {known}, nor is the file a FreeSurfer surface")
        polygons = reader(data, path.parent) if reader in _LINKING else reader(data)
        check_cells(len(polygons.corners) - 2 * len(polygons.sizes))  # the triangles that its polygons will make
    except SurfaceError as error:
        raise SurfaceError(f"{path}: {error}") from None
    if reader in (read_freesurfer, read_gifti):
        polygons.structure = polygons.structure or hemisphere(path.name)
    return polygons
