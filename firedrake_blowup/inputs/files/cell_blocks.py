"""From the typed cells of finite element files to faces: the boundary of the volume, if there are no others."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...errors import SurfaceError
from .polygons import CurvedFaces, Polygons


@dataclass
class Block:
    """Edges or faces of one type."""

    nodes: np.ndarray
    """The vertices of each cell, the corners first. Shape (cells, nodes)."""
    places: np.ndarray
    """Numbers that rise in the order of the file, across all blocks. Shape (cells,)."""
    corners: int
    """The number of corners of each cell."""
    reference: np.ndarray | None = None
    """For curved faces, the place of each node in the unit triangle or square. Shape (nodes, 2)."""
    tags: dict[int, np.ndarray] = field(default_factory=dict)
    """For each tag, the rows that have it."""

    def rows(self, kept: np.ndarray) -> "Block":
        """The cells where ``kept`` is true, with no tags."""
        return replace(self, nodes=self.nodes[kept], places=self.places[kept], tags={})


@dataclass
class Cells:
    """The cells of a file, by dimension."""

    edges: list[Block] = field(default_factory=list)
    faces: list[Block] = field(default_factory=list)
    facets: list[Block] = field(default_factory=list)
    """The faces of every solid cell."""
    solids: list[np.ndarray] = field(default_factory=list)
    """The corners of the solid cells: for each type, an array of shape (cells, corners)."""


def from_cells(points: np.ndarray, cells: Cells, first: int = 0, advice: str = "") -> Polygons:
    """Make the surface of a finite element mesh.

    :arg points: shape (points, 2) or (points, 3).
    :arg cells: the cells on those points.
    :arg first: the number that the file gives its first point, for messages.
    :arg advice: the end of the message for a file that has only curves.
    :returns: the faces in the order of the file, or if there are none, the boundary of the solid cells.
    :raises SurfaceError: if there are only curves, or a tag is out of range.
    """
    faces = [block for block in cells.faces if len(block.nodes)]
    notes: list[str] = []
    inner = None
    tetrahedral = all(solid.shape[1] == 4 for solid in cells.solids)
    if cells.solids:
        faces, inner, notes = _surface_of_volume(faces, cells.facets, "tetrahedra" if tetrahedral else "solid cells")
    elif cells.edges and not faces:
        raise SurfaceError(f"only curves were saved, and no faces{advice}")

    polygons = Polygons.from_lists(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [], first)
    polygons.notes = notes
    if faces:
        _set_faces(polygons, faces, inner)
    polygons.edge_tags = _by_tag(cells.edges, [block.nodes[:, :2] for block in cells.edges])
    if cells.solids and tetrahedral:
        polygons.tetrahedra = np.concatenate(cells.solids)
    return polygons


def _set_faces(polygons: Polygons, blocks: list[Block], left_out: np.ndarray | None) -> None:
    """Merge the blocks into ``polygons``, in the order of their places. ``left_out`` runs through all the blocks."""
    counts = [len(block.nodes) for block in blocks]
    order = np.argsort(np.concatenate([block.places for block in blocks]), kind="stable")
    numbers = np.split(np.argsort(order), np.cumsum(counts)[:-1])  # for each block, the numbers of its faces
    polygons.sizes = np.repeat([block.corners for block in blocks], counts)[order]
    starts = np.cumsum(polygons.sizes) - polygons.sizes
    polygons.corners = np.empty(polygons.sizes.sum(), dtype=np.int64)
    for block, faces in zip(blocks, numbers):
        polygons.corners[starts[faces, None] + np.arange(block.corners)] = block.nodes[:, : block.corners]
        if block.reference is not None:
            polygons.curved.append(CurvedFaces(faces, block.nodes, block.reference))
    polygons.face_tags = _by_tag(blocks, numbers)
    polygons.masked = None if left_out is None else left_out[order]


def _by_tag(blocks: Sequence[Block], values: Sequence[np.ndarray]) -> dict[int, np.ndarray]:
    """For each tag, the rows of ``values`` that have it. ``values`` has an array for each block."""
    found = defaultdict(list)
    for block, array in zip(blocks, values):
        for tag, rows in block.tags.items():
            if not 0 < tag < 2**31:
                raise SurfaceError(f"the tag {tag} is not between 1 and {2**31 - 1}")
            found[tag].append(array[rows])
    return {tag: np.concatenate(found[tag]) for tag in sorted(found)}


def rows_by_tag(tags: np.ndarray, rows: np.ndarray) -> dict[int, np.ndarray]:
    """For each tag, the entries of ``rows`` at which ``tags`` has it. The tag 0 stands for none."""
    return {tag: rows[tags == tag] for tag in np.unique(tags).tolist() if tag}


def row_labels(rows: np.ndarray) -> np.ndarray:
    """A label for each of the ``rows``, counted from 0, which equal rows share."""
    order = np.lexsort(rows.T)
    labels = np.zeros(len(rows), dtype=np.int64)
    labels[order[1:]] = np.cumsum(np.any(rows[order[1:]] != rows[order[:-1]], axis=1))
    return labels


def _surface_of_volume(
    faces: list[Block], facets: list[Block], solids: str
) -> tuple[list[Block], np.ndarray | None, list[str]]:
    """The faces of a mesh that has solid cells, whether each is left out, and the notes.

    A facet is on the boundary if no other has the same corners. If the file lists the whole boundary, then the faces
    that it lists between its cells are no part of the surface. ``solids`` names the solid cells in the notes.
    """
    blocks = facets + faces
    width = max(block.corners for block in blocks)
    corners = [np.pad(b.nodes[:, : b.corners], ((0, 0), (0, width - b.corners)), constant_values=-1) for b in blocks]
    labels = row_labels(np.sort(np.concatenate(corners)))
    *of_facets, of_faces = np.split(labels, np.cumsum([len(block.nodes) for block in facets]))
    uses = np.bincount(np.concatenate(of_facets), minlength=labels.max(initial=0) + 1)
    outer = uses == 1
    if not faces:
        boundary = [block.rows(outer[own]) for block, own in zip(facets, of_facets)]
        return [block for block in boundary if len(block.nodes)], None, [f"the surface is the boundary of the {solids}"]
    kind = "triangles" if all(block.corners == 3 for block in faces) else "faces"
    notes = [f"left out the {solids}: the surface is the file's {kind}"]
    if (covered := np.count_nonzero(outer[np.unique(of_faces)])) < outer.sum():
        notes.append(
            f"the {kind} are only part of the volume's boundary, {covered} of its {outer.sum()} faces: for the whole "
            "boundary, save all of its faces or none"
        )
    elif (inner := uses[of_faces] > 1).any():
        return faces, inner, [f"the surface is the boundary of the {solids}: left out the {kind} inside"]
    return faces, None, notes
