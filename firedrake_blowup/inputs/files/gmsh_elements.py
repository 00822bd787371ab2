"""Gmsh's element types, and the order of their nodes: corners, then edge by edge, then face by face, then the rest."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...errors import SurfaceError
from .cell_blocks import Block, Cells


class Shape(NamedTuple):
    """A reference element, as in the section "Node ordering" of Gmsh's manual."""

    dimension: int
    corners: int
    edges: str
    """The corners of each edge, one digit each, in the order of the nodes."""
    faces: str
    """The corners of each face, in the same way."""
    complete: tuple[int, ...]
    """The types of the orders 1, 2, ..."""
    incomplete: tuple[int, ...] = ()
    """The types that have nodes on their edges only, of the orders 2, 3, ..."""


POINT = Shape(0, 1, "", "", (15,))
LINE = Shape(1, 2, "01", "", (1, 8, 26, 27, 28, *range(62, 67)))
TRIANGLE = Shape(2, 3, "01 12 20", "012", (2, 9, 21, 23, 25, *range(42, 47)), (9, 20, 22, 24, *range(52, 57)))
QUADRANGLE = Shape(2, 4, "01 12 23 30", "0123", (3, 10, 36, 37, 38, *range(47, 52)), (16, 39, 40, 41, *range(57, 62)))
TETRAHEDRON = Shape(
    3, 4, "01 12 20 30 32 31", "021 013 032 312", (4, 11, 29, 30, 31, *range(71, 76)), (11, 137, 32, 33, *range(79, 84))
)
HEXAHEDRON = Shape(
    3,
    8,
    "01 03 04 12 15 23 26 37 45 47 56 67",
    "0321 0154 0473 1265 2376 4567",
    (5, 12, *range(92, 99)),
    (17, *range(99, 106)),
)
PRISM = Shape(
    3,
    6,
    "01 02 03 12 14 25 34 35 45",
    "021 345 0143 0352 1254",
    (6, 13, 90, 91, *range(106, 111)),
    (18, *range(111, 118)),
)
PYRAMID = Shape(
    3, 5, "01 03 04 12 14 23 24 34", "014 304 124 234 0321", (7, 14, *range(118, 125)), (19, *range(125, 132))
)
SHAPES = POINT, LINE, TRIANGLE, QUADRANGLE, TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID


class Element(NamedTuple):
    """One of Gmsh's element types."""

    shape: Shape
    order: int
    complete: bool
    """Whether it has nodes inside its faces and its volume too."""

    @property
    def size(self) -> int:
        """The number of nodes."""
        shape = self.shape
        n = self.order + 1  # the nodes on an edge
        if shape.dimension < 2 or not self.complete:
            return shape.corners + len(shape.edges.split()) * (self.order - 1)
        triangle = n * (n + 1) // 2
        return {
            TRIANGLE: triangle,
            QUADRANGLE: n**2,
            TETRAHEDRON: triangle * (n + 2) // 3,
            HEXAHEDRON: n**3,
            PRISM: triangle * n,
            PYRAMID: triangle * (2 * n + 1) // 3,
        }[shape]

    def faces(self) -> list[tuple[list[int], int, np.ndarray | None]]:
        """For each face: its nodes, its number of corners, and above order 1 the nodes' reference coordinates."""
        inner = self.order - 1  # the nodes inside an edge
        at = self.shape.corners  # the next node
        along = {}
        for a, b in map(tuple, self.shape.edges.split()):
            along[a, b] = list(range(at, at := at + inner))
            along[b, a] = along[a, b][::-1]
        faces = []
        for face in self.shape.faces.split():
            lattice = _lattice(len(face), self.order)
            nodes = [*map(int, face), *(node for edge in zip(face, face[1:] + face[0]) for node in along[edge])]
            if self.complete:
                nodes += range(at, at := at + len(lattice) - len(nodes))
            faces.append((nodes, len(face), lattice[: len(nodes)] / self.order if inner else None))
        return faces


def _lattice(corners: int, order: int) -> np.ndarray:
    """The nodes of a triangle or square with sides ``order``: corners, edges, a smaller one. Shape (nodes, 2)."""
    if order <= 0:
        return np.zeros((int(order == 0), 2), dtype=int)
    ring = np.array([(0, 0), (1, 0), (0, 1)] if corners == 3 else [(0, 0), (1, 0), (1, 1), (0, 1)])
    edges = [order * a + i * (b - a) for a, b in zip(ring, np.roll(ring, -1, axis=0)) for i in range(1, order)]
    return np.vstack([order * ring, *edges, 1 + _lattice(corners, order - (3 if corners == 3 else 2))])


@cache
def element_of(kind: int) -> Element:
    """The element that has Gmsh's type number ``kind``.

    :raises SurfaceError: if it is of none of the ``SHAPES``.
    """
    for shape in SHAPES:
        if kind in shape.complete:
            return Element(shape, shape.complete.index(kind) + 1, True)
        if kind in shape.incomplete:
            return Element(shape, shape.incomplete.index(kind) + 2, False)
    raise SurfaceError(f"elements of Gmsh's type {kind} are not read")


def add_elements(
    cells: Cells, element: Element, nodes: np.ndarray, places: np.ndarray, tags: dict[int, np.ndarray]
) -> None:
    """Add a block of elements to a file's cells. Points are left out.

    :arg cells: gains edges, faces, or solids with their facets.
    :arg element: the type of all of the elements.
    :arg nodes: their vertices, in Gmsh's order. Shape (elements, element.size).
    :arg places: their positions among the file's elements. Shape (elements,).
    :arg tags: for each physical group, its rows of ``nodes``.
    """
    dimension = element.shape.dimension if len(nodes) else 0
    if dimension == 1:
        cells.edges.append(Block(nodes, places, 2, None, tags))
    elif dimension == 2:
        ((_, corners, reference),) = element.faces()
        cells.faces.append(Block(nodes, places, corners, reference, tags))
    elif dimension == 3:
        cells.facets += (Block(nodes[:, local], places, corners, where) for local, corners, where in element.faces())
        cells.solids.append(nodes[:, : element.shape.corners])
