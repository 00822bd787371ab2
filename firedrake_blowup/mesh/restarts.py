"""The surface that a mesh stands for, in Firedrake's checkpoints.

Beside each mesh that this package made, a file holds the group ``/blowup/NAME`` with the attribute ``version`` and the
bytes ``surface``. Two Functions give each cell its triangle there, and each vertex its number, on any number of ranks.
A file of version 1 has no such group, and may have a warning about what it lacks.
"""

from __future__ import annotations

from urllib.parse import quote

import numpy as np
from firedrake import CheckpointFile, FunctionSpace, MeshGeometry
from pyadjoint import stop_annotating

from .. import internals
from ..errors import SurfaceError
from ..parallel import from_cells, on_root
from ..progress import logger
from ..surface.storage import stored_surface, surface_bytes
from .moved import placement
from .source import origin, set_origin

VERSION = 2
NUMBERS = {"blowup_triangles": ("DG", 0), "blowup_vertices": ("CG", 1)}
"""The names and the spaces of the two Functions."""


def _path(mesh: MeshGeometry) -> str:
    return f"/blowup/{quote(mesh.name, safe='')}"


@stop_annotating()
def save_surface(file: CheckpointFile, mesh: MeshGeometry) -> None:
    """Add to a file what a mesh stands for, if this package made it. Collective."""
    if origin(mesh) is None:
        return
    if (source := placement(mesh)) is None:
        if mesh.comm.rank == 0:
            logger.warning("the mesh has moved away from its own metric or layout, so only its cells are saved")
        return
    data = on_root(mesh.comm, lambda: surface_bytes(source.surface))
    group = file.require_group(_path(mesh))
    group.attrs["version"] = VERSION
    dataset = group.create_dataset("surface", (len(data),), np.uint8)
    if mesh.comm.rank == 0:
        dataset[:] = np.frombuffer(data, np.uint8)
    for (name, element), numbers in zip(NUMBERS.items(), (source.triangles[:, None], source.vertices)):
        file.save_function(from_cells(FunctionSpace(mesh, *element), numbers), name=name)


@stop_annotating()
def load_surface(file: CheckpointFile, mesh: MeshGeometry) -> None:
    """Give a mesh that was read from a file the surface that it stood for. Collective.

    :raises SurfaceError: if a later version of this package wrote the file.
    """
    if file.has_attr("/", warning := f"blowup_warning_{mesh.name}") and mesh.comm.rank == 0:
        logger.warning(file.get_attr("/", warning))
    if _path(mesh) not in file.h5pyfile:
        return
    group = file.h5pyfile[_path(mesh)]
    if group.attrs["version"] > VERSION:
        raise SurfaceError(
            f"{file.filename} holds a surface in format {group.attrs['version']}, and this version of "
            f"firedrake_blowup reads up to {VERSION}: upgrade it"
        )
    surface = stored_surface(group["surface"][:].tobytes())
    functions = (file.load_function(mesh, name) for name in NUMBERS)
    triangles, vertices = (
        f.dat.data_ro_with_halos[internals.cell_nodes(f.function_space())].astype(np.int64) for f in functions
    )
    set_origin(mesh, surface, triangles[:, 0], np.argmax(vertices[:, :, None] == surface.faces[triangles], axis=2))
    if internals.has_cell_orientations(mesh):
        internals.set_cell_orientations(mesh, internals.cell_orientations(mesh))


internals.with_each_mesh(save_surface, load_surface)
