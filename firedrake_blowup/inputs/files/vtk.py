"""VTK's files, legacy or XML, in any number of pieces. VTK itself reads them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...scratch import scratch_folder
from .cell_blocks import Block, Cells, from_cells
from .child import child_process
from .extras import require
from .limits import MAX_BYTES
from .polygons import Polygons, strip_triangles
from .vtk_files import SerialFiles
from .welding import first_copies, ring_edges

VTK_SUFFIXES = ".vtk", *(f".{parallel}vt{kind}" for parallel in ("", "p") for kind in "upsri"), ".pvd", ".vtm"
BYTES_PER_ENTRY = 1000
"""The memory that VTK gets for each point and each cell that a file declares, beyond the limit on bytes."""


class _Typed(NamedTuple):
    """The cells of one type in one piece, as ``vtk_process`` gives them."""

    strips: bool
    places: np.ndarray
    """The numbers of the cells. Shape (cells,)."""
    nodes: np.ndarray
    """Shape (cells, nodes), with the corners first."""
    dimension: int
    corners: int
    faces: list[tuple[list[int], int, np.ndarray | None]]
    """For each face of the cell: its nodes, its number of corners, and as in :class:`Block`, its reference."""


def read_vtk(data: bytes, folder: Path = Path()) -> Polygons:
    """Read any of VTK's files. Ghost cells and blanked cells are left out.

    :arg data: the contents of the file.
    :arg folder: where the files that it names are.
    :raises SurfaceError: if VTK is not installed, or the file is damaged or beyond the limits.
    """
    require("vtk", "VTK's files")
    files = SerialFiles(data, folder)
    points = [np.empty((0, 3))]
    blocks: list[_Typed] = []
    start = place = 0
    for own_points, own_blocks in _pieces(files):
        own = [_Typed._make(block) for block in own_blocks]
        blocks += [block._replace(places=place + block.places, nodes=start + block.nodes) for block in own]
        points.append(own_points)
        start += len(own_points)
        place += 1 + max((block.places[-1] for block in own), default=0)

    vertices = np.concatenate(points)
    pieces = np.repeat(np.arange(len(points)), list(map(len, points)))  # (vertices,)
    welded = _welded(vertices, pieces, [block for block in blocks if block.dimension > 1], files.notes)
    polygons = from_cells(vertices, _cells([block._replace(nodes=welded[block.nodes]) for block in blocks]))
    polygons.welded = welded
    polygons.notes = files.notes + polygons.notes
    return polygons


def _pieces(files: SerialFiles) -> list[tuple[np.ndarray, list]]:
    """The points and the cells of each piece."""
    with (
        scratch_folder() as folder,
        child_process(Path(__file__).with_name("vtk_process.py"), "VTK's reader") as child,
    ):
        jobs = []
        for i, (kind, data) in enumerate(files.contents):
            (path := folder / str(i)).write_bytes(data)
            jobs.append((kind, str(path)))
        return child.call("read", jobs, MAX_BYTES + 4 * files.bytes + BYTES_PER_ENTRY * (files.points + files.cells))


def _welded(points: np.ndarray, pieces: np.ndarray, blocks: list[_Typed], notes: list[str]) -> np.ndarray:
    """For each point, the copy of it to use.

    Points that several ``pieces`` have are joined. If no two cells share a point, as in the output of a discontinuous
    field, all equal points are joined.
    """
    own = np.arange(len(points))
    if not blocks:
        return own
    apart = np.bincount(np.concatenate([block.nodes.ravel() for block in blocks])).max(initial=0) == 1
    if not apart and pieces[0] == pieces[-1]:
        return own
    copies = first_copies(points, np.concatenate([ring_edges(block.nodes[:, : block.corners]) for block in blocks]))
    if not apart:
        return np.where(np.bincount(copies, pieces != pieces[copies], len(own))[copies] > 0, copies, own)
    if np.any(copies != own):
        notes.append("every cell has points of its own: joined those that coincide")
    return copies


def _cells(blocks: list[_Typed]) -> Cells:
    """Sort the blocks by dimension, with strips cut into triangles."""
    cells = Cells()
    for block in blocks:
        faces = [Block(block.nodes[:, local], block.places, corners, where) for local, corners, where in block.faces]
        if block.strips:
            strips = [strip_triangles(strip) for strip in block.nodes.tolist()]
            triangles = np.array([triangle for strip in strips for triangle in strip], dtype=np.int64).reshape(-1, 3)
            cells.faces.append(Block(triangles, np.repeat(block.places, list(map(len, strips))), 3))
        elif block.dimension == 1:
            cells.edges.append(Block(block.nodes, block.places, 2))
        elif block.dimension == 2:
            cells.faces += faces
        elif block.dimension == 3:
            cells.facets += faces
            cells.solids.append(block.nodes[:, : block.corners])
    return cells
