"""What the commands on meshes share."""

import json
import logging
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD

from .. import progress
from ..inputs.files import Polygons
from ..inputs.named.builtin import BUILTINS, builtin_surface, find_builtin
from ..inputs.repair.checking import checked_surface
from ..inputs.tessellation.reading import interpreted
from ..mesh.loading import prepared, read_file
from ..progress import logger
from ..solvers import memory
from ..surface.folds import CREASE_ANGLE
from ..surface.refinement import refined_size
from ..surface.surface import Surface


def note(text: str) -> None:
    """Print a note on stderr, once for all ranks."""
    if COMM_WORLD.rank == 0:
        progress.clear()
        print(f"note: {text}", file=sys.stderr)


class _Notes(logging.Handler):
    """Prints the logger's records as notes, and keeps their texts."""

    def __init__(self) -> None:
        super().__init__()
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())
        note(record.getMessage())


@contextmanager
def reporting() -> Iterator[list[str]]:
    """Send progress and notes to stderr, and keep a list of the notes."""
    handler = _Notes()
    propagate = logger.propagate
    logger.addHandler(handler)
    logger.propagate = False
    try:
        with progress.shown():
            yield handler.texts
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate


def read_source(
    arguments: Namespace, per_triangle: float = memory.SURFACE_BYTES, per_tetrahedron: float = memory.SURFACE_BYTES
) -> Polygons | None:
    """The contents of the file that the arguments name, or None if they name a built-in surface.

    Either is refused if the command, which needs so many bytes for each cell, cannot fit.
    """
    polygons = None
    path = Path(arguments.surface)
    if builtin := find_builtin(arguments.surface):
        if arguments.mesh_size is not None:
            raise ValueError("--mesh-size is for STEP files only: --refine splits the cells of a built-in surface")
        if arguments.mask is not None:
            raise ValueError("--mask needs a mesh file")
        needed = per_triangle * builtin.triangles(arguments.refine)
    elif not path.suffix and not path.exists():
        raise ValueError(f"{arguments.surface!r} is neither a file nor one of {', '.join(BUILTINS)}")
    else:
        polygons = read_file(path, mesh_size=arguments.mesh_size, mask=arguments.mask, repair=arguments.repair)
        needed = per_triangle * refined_size(max(int(np.sum(polygons.sizes - 2)), 1), arguments.refine or 0)
        if polygons.tetrahedra is not None:
            needed += per_tetrahedron * len(polygons.tetrahedra)
    memory.check(needed, COMM_WORLD, "use fewer cells")
    return polygons


def surface_of(arguments: Namespace, degree: int | None = None) -> Surface:
    """The surface that the arguments name, in cells that suit fields of a degree. None gives the cells of Python."""
    geometry_degree = getattr(arguments, "geometry_degree", None)
    smooth = getattr(arguments, "smooth", False)
    crease_angle = getattr(arguments, "crease_angle", None)
    crease_angle = CREASE_ANGLE if crease_angle is None else crease_angle
    polygons = read_source(arguments)
    if polygons is None:
        surface = builtin_surface(arguments.surface, arguments.refine, geometry_degree or max(degree or 1, 1 + smooth))
        surface = replace(surface, connection=replace(surface.connection, crease_angle=crease_angle))
        return prepared(surface, smooth, 0, geometry_degree)
    surface = checked_surface(polygons, arguments.repair, arguments.largest_part)
    meant = getattr(arguments, "curvature", None) == "vertices"  # the cells themselves, with the steps of a mask
    surface = interpreted(surface, crease_angle, arguments.repair and not meant)
    if geometry_degree not in (None, 1) and surface.geometry.flat and not smooth:
        raise ValueError("--geometry-degree needs a curved surface, and this file's cells are flat: add --smooth")
    if degree and geometry_degree is None and (surface.connection.settled or (smooth and not surface.geometry.curved)):
        geometry_degree = max(degree, 3)
    return prepared(surface, smooth, arguments.refine or 0, geometry_degree, polygons.first)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Lay out ``rows`` under a ``header``, with each column flush right."""
    lines = [list(map(str, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def report(arguments: Namespace, result: dict, text: str) -> None:
    """Print the ``result`` as JSON if the ``arguments`` ask for that, and otherwise the ``text``."""
    if COMM_WORLD.rank == 0:
        progress.clear()
        # In one write: Open MPI 5 can send a line that still lacks its end to the standard error.
        print((json.dumps(result) if arguments.json else text) + "\n", end="", flush=True)
