"""Gmsh's MSH 1, 2 and 4, text or binary, with physical groups, partitions and periodic curves.

The layouts are those of "MSH file format" and "Legacy formats" in Gmsh's manual. Gmsh's own library is not used: it
would run a script that it took for a mesh, or that lay beside one as ``NAME.msh.opt``.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from .cell_blocks import Cells, from_cells, row_labels, rows_by_tag
from .gmsh_elements import Element, add_elements, element_of
from .number_stream import Numbers
from .polygons import Polygons
from .text import decode

_START = re.compile(rb"^[ \t]*\$(\w+)[ \t]*\r?$\n?", re.MULTILINE)
_FORMAT = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d+)?)\s+([01])\s+(\d+)[ \t\r]*\n(.{4})?", re.DOTALL)
_ONLY_CURVES = ". Once there is a physical group Gmsh saves nothing else, so add a Physical Surface; and mesh with -2"


class _Elements(NamedTuple):
    """A block of elements of one type."""

    element: Element
    node_tags: np.ndarray
    """Shape (elements, element.size)."""
    places: np.ndarray
    """The position of each among the file's elements. Shape (elements,)."""
    groups: dict[int, np.ndarray]
    """For each physical group, its rows of ``node_tags``."""


class _File:
    """The sections of a file, and how their numbers are stored."""

    def __init__(self, data: bytes) -> None:
        header = _FORMAT.search(data)
        self.binary = header is not None and header[2] == b"1"
        if not self.binary:
            header = _FORMAT.search(data := decode(data).encode())
        self.sections = _sections(data)
        if header is None and "NOD" not in self.sections:
            raise SurfaceError("there is no $MeshFormat section: the file is not a Gmsh mesh")
        self.version = float(header[1]) if header else 1
        if not (1 <= self.version < 3 or self.version in (4, 4.1)):
            raise SurfaceError(f"MSH {self.version:g} is not read: save the mesh as MSH 4.1 or 2.2")
        self.order = ">" if header and header[4] == b"\0\0\0\1" else "<"
        """The byte order, from a binary 1 after the header."""
        self.size = "u4" if header and header[3] == b"4" and self.version == 4.1 else "u8"
        """The type of counts in MSH 4."""
        self.tag = self.size if self.version == 4.1 else "i4"
        """The type of the tags of nodes and elements."""

    def numbers(self, name: str, body: bytes, text: bool = False) -> Numbers:
        """The numbers in the ``body`` of a section. Some parts of a binary file are ``text`` all the same."""
        source = body if self.binary and not text else decode(body).split()
        return Numbers(source, f"${name}", self.order)

    def each(self, *names: str) -> Iterator[tuple[str, Numbers]]:
        """The sections with these names, each of which must be read to its end."""
        for name in names:
            for body in self.sections.get(name, ()):
                if self.version < 4 and name == "Periodic":
                    stream = self.numbers(name, body.replace(b"Affine", b"-1"), text=True)
                elif self.version < 4 and self.binary:  # the count is text all the same
                    count, _, rest = body.partition(b"\n")
                    count = self.numbers(name, count, text=True).array("i4", 1).astype(self.order + "i4").tobytes()
                    stream = self.numbers(name, count + rest)
                else:
                    stream = self.numbers(name, body if self.binary else body.replace(b"Affine", b"-1"))
                yield name, stream
                stream.finish()


def _sections(data: bytes) -> dict[str, list[bytes]]:
    """The bodies between $Name and $EndName, by name. A file may be cut short in data that follow the mesh."""
    sections: dict[str, list[bytes]] = defaultdict(list)
    at = 0
    while start := _START.search(data, at):
        name = start[1].decode()
        end = re.compile(rb"\$(?:End|END)%s\b" % start[1]).search(data, start.end())
        if end is None:
            if name in ("Nodes", "Elements", "NOD", "ELM", "Periodic") or not {"Elements", "ELM"} & sections.keys():
                cause = "is damaged" if re.search(rb"\$End\w+\s*\Z", data[start.end() :][-99:]) else "is truncated"
                raise SurfaceError(f"${name} has no $End{name}: the file {cause}")
            at = start.end()
        else:
            sections[name].append(data[start.end() : end.start()])
            at = end.end()
    return dict(sections)


def read_gmsh(data: bytes) -> Polygons:
    """Read a Gmsh mesh.

    :arg data: the contents of the file.
    :returns: its faces, or the boundary of its volume, with physical groups as tags. Messages count from 1.
    :raises SurfaceError: if the file is damaged or of an unknown version, has no surface, or is a periodic volume.
    """
    file = _File(data)
    nodes = list(_nodes(file))
    if not nodes:
        raise SurfaceError("there are no nodes: the model was saved before it was meshed")
    if not {"Elements", "ELM"} & file.sections.keys():
        raise SurfaceError("there is no $Elements section")
    tags, points = map(np.concatenate, zip(*nodes))
    known, firsts = np.unique(tags, return_index=True)
    if np.any(clash := points[firsts][np.searchsorted(known, tags)] != points, where=~np.isnan(points)):
        raise SurfaceError(f"node {tags[clash.any(axis=1)][0]} is given twice, at different positions")

    def vertices(node_tags: np.ndarray) -> np.ndarray:
        if (missing := ~np.isin(node_tags, known)).any():
            raise SurfaceError(f"an element has the node {node_tags[missing][0]}, which is not in $Nodes")
        return firsts[np.searchsorted(known, node_tags)]

    cells = Cells()
    for block in _entity_elements(file) if file.version >= 4 else _listed_elements(file):
        add_elements(cells, block.element, vertices(block.node_tags), block.places, block.groups)
    polygons = from_cells(points, cells, 1, _ONLY_CURVES)
    polygons.slits = True

    links = [(dimension, vertices(pairs[np.isin(pairs, known).all(axis=1)])) for dimension, pairs in _links(file)]
    if cells.solids and any(dimension == 2 for dimension, _ in links):
        if not cells.faces:
            raise SurfaceError("the volume is periodic, and only the curves of a surface are glued")
        polygons.tetrahedra = None
    if links and len(polygons.sizes):
        _add_periodic(polygons, links)
    return polygons


def _add_periodic(polygons: Polygons, links: list[tuple[int, np.ndarray]]) -> None:
    """Points and curves are glued, unless they only come with a surface that is meshed as a copy of another."""
    starts = np.cumsum(polygons.sizes) - polygons.sizes
    copied = np.empty(0, dtype=int)
    for dimension, pairs in links:
        if dimension == 2 and np.logical_and.reduceat(np.isin(polygons.corners, pairs[:, 0]), starts).any():
            copied = np.append(copied, pairs)
    if len(copied):
        polygons.notes.append("some surfaces are periodic copies of others, and are not glued to them")
    if curves := [pairs for dimension, pairs in links if dimension < 2 and not np.isin(pairs, copied).all()]:
        polygons.periodic = np.concatenate(curves)


def _nodes(file: _File) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of node tags (nodes,) and positions (nodes, 3). Parametric coordinates are skipped."""
    for name, stream in file.each("Nodes", "ParametricNodes", "NOD"):
        if name == "ParametricNodes":
            for _ in range(stream.integer("i4")):
                tag, point, entity = stream.table(1, ("i4", 1), ("f8", 3), ("i4", 2))
                stream.array("f8", int(entity[0, 0]) % 3)
                yield tag[0], point
        elif file.version < 4:
            tags, points = stream.table(stream.integer("i4"), ("i4", 1), ("f8", 3))
            yield tags.ravel(), points
        else:
            for dimension, _, parametric, count in _entity_blocks(file, stream):
                if file.version == 4:
                    tags, points = stream.table(count, ("i4", 1), ("f8", 3 + dimension % 3 * bool(parametric)))
                else:
                    tags = stream.array(file.tag, count)
                    (points,) = stream.table(count, ("f8", 3 + dimension % 3 * bool(parametric)))
                yield tags.ravel(), points[:, :3]


def _entity_blocks(file: _File, stream: Numbers) -> Iterator[tuple[int, int, int, int]]:
    """The heading of each block in MSH 4: the dimension and the tag of its entity, its type, and its count."""
    for _ in range(stream.integers(file.size, 2 if file.version == 4 else 4)[0]):
        a, b, kind = stream.integers("i4", 3)
        dimension, entity = (b, a) if file.version == 4 else (a, b)
        yield dimension, entity, kind, stream.integer(file.size)


def _physical_groups(file: _File) -> dict[tuple[int, int], list[int] | None]:
    """For each dimension and entity its groups, or None if it is a border between partitions, or a ghost.

    A ghost holds copies of the elements of other partitions. Only its tag is listed, and it has the model's dimension.
    """
    groups: dict[tuple[int, int], list[int] | None] = {}
    ghosts: list[int] = []
    for name, stream in file.each("Entities", "PartitionedEntities"):
        if partitioned := name == "PartitionedEntities":
            ghosts += stream.integers("i4", 2 * stream.integers(file.size, 2)[1])[::2]
        for dimension, count in enumerate(stream.integers(file.size, 4)):
            for _ in range(count):
                entity = stream.integer("i4")
                parent_dimension = stream.integers("i4", 2)[0] if partitioned else dimension
                if partitioned:
                    stream.array("i4", stream.integer(file.size))  # the partitions
                stream.array("f8", 6 if dimension or file.version == 4 else 3)  # the bounding box
                tags = stream.integers("i4", stream.integer(file.size))
                if dimension:
                    stream.array("i4", stream.integer(file.size))  # the bounding entities
                groups[dimension, entity] = [abs(tag) for tag in tags if tag] if parent_dimension == dimension else None
    return {(dimension, ghost): None for ghost in ghosts for dimension in (1, 2, 3)} | groups


def _entity_elements(file: _File) -> Iterator[_Elements]:
    """The elements of MSH 4, where they belong to entities, and the entities to physical groups."""
    groups = _physical_groups(file)
    place = 0
    for _, stream in file.each("Elements"):
        for dimension, entity, kind, count in _entity_blocks(file, stream):
            element = element_of(kind)
            _, nodes = stream.table(count, (file.tag, 1), (file.tag, element.size))
            if (tags := groups.get((dimension, entity), [])) is not None:
                yield _Elements(element, nodes, place + np.arange(count), dict.fromkeys(tags, np.arange(count)))
            place += count


def _listed_elements(file: _File) -> Iterator[_Elements]:
    """The elements of MSH 1 and 2, where each is listed once for each of its physical groups."""
    listed: dict[int, list[tuple[int, ...]]] = defaultdict(list)
    elements = (row for _, stream in file.each("Elements", "ELM") for row in _element_rows(file, stream))
    for place, (kind, group, node_tags) in enumerate(elements):
        listed[kind].append((place, abs(group), *node_tags))
    for kind, rows in listed.items():
        table = np.array(rows)
        places, groups, nodes = table[:, 0], table[:, 1], table[:, 2:]
        same = row_labels(np.sort(nodes))  # one label for the listings of one element
        if row_labels(np.column_stack([same, groups])).max() + 1 < len(same):  # a true repeat, for the checks to name
            same = np.arange(len(same))
        kept = np.unique(same, return_index=True)[1]
        rows_of = np.argsort(np.argsort(kept))[same]
        kept.sort()
        yield _Elements(element_of(kind), nodes[kept], places[kept], rows_by_tag(groups, rows_of))


def _element_rows(file: _File, stream: Numbers) -> Iterator[tuple[int, int, list[int]]]:
    """The type, the group and the nodes of each element."""
    count = stream.integer("i4")
    values = stream.rest("i4").tolist()
    size_of = cache(lambda kind: element_of(kind).size)
    at = 0
    wrong = SurfaceError(f"{stream.what} does not hold the {count} elements that it declares")
    while count > 0 and at + 3 < len(values):
        if file.binary:  # type, count and number of tags head a run of elements: number, tags, nodes
            kind, run, tags = values[at : at + 3]
            at += 3
            lead = 1
        else:  # number, type, in MSH 2 the number of tags, tags, nodes
            kind = values[at + 1]
            run = 1
            lead, tags = (2, 3) if file.version < 2 else (3, values[at + 2])
        width = lead + tags + size_of(kind)
        if min(run, tags) < 0 or at + run * width > len(values):
            raise wrong
        for _ in range(run):
            yield kind, values[at + lead] if tags else 0, values[at + lead + tags : at + width]
            at += width
        count -= run
    if count or at < len(values):
        raise wrong


def _links(file: _File) -> Iterator[tuple[int, np.ndarray]]:
    """For each periodic entity, its dimension and the tags of its nodes beside those of their originals."""
    for _, stream in file.each("Periodic"):
        for _ in range(stream.integer(file.tag)):
            dimension, _, _ = stream.integers("i4", 3)
            count = stream.integer(file.size)
            if file.version == 4.1 or count < 0:  # an affine map comes first
                stream.array("f8", 16 if count < 0 else count)
                count = stream.integer(file.size)
            yield dimension, stream.table(count, (file.tag, 2))[0]
