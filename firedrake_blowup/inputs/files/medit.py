"""Medit's text .mesh, as Mmg, FreeFEM, CGAL, TetGen and Gmsh write it. Positive references become tags."""

import re

import numpy as np

from ...errors import SurfaceError
from .cell_blocks import Cells, from_cells, row_labels, rows_by_tag
from .gmsh_elements import add_elements, element_of
from .limits import check_cells, check_points
from .number_stream import Numbers
from .polygons import Polygons
from .text import decode

# Gmsh's types whose nodes have the same order.
_TYPES = {
    "edges": 1,
    "triangles": 2,
    "quadrilaterals": 3,
    "tetrahedra": 4,
    "hexahedra": 5,
    "hexaedra": 5,
    "prisms": 6,
    "pyramids": 7,
    "edgesp2": 8,
    "trianglesp2": 9,
    "quadrilateralsq2": 10,
    "tetrahedrap2": 11,
}
_KEYWORD = re.compile(r"(?<!\S)(?!(?:nan|inf)\b)([a-z]\w*)", re.IGNORECASE)


def read_medit(data: bytes) -> Polygons:
    """Read the contents ``data`` of a .mesh file: sections of a keyword, a count, and rows that end in a reference.

    :raises SurfaceError: if it is not Medit's, is damaged, has cells above order 2, or is beyond the limits.
    """
    text = re.sub(r'#.*|"[^"\n]*"', "", decode(data))
    parts = _KEYWORD.split(text)
    sections = [(keyword.lower(), body) for keyword, body in zip(parts[1::2], parts[2::2])]
    if "meshversionformatted" not in dict(sections):
        whose = "MFEM's" if "mfem" in dict(sections) else "not: it has no MeshVersionFormatted"
        raise SurfaceError(f"of the formats called .mesh only Medit's is read, and this file is {whose}")

    points = np.empty((0, 3))
    dimension = 3
    cells = Cells()
    place = 0
    for i, (keyword, body) in enumerate(sections):
        if keyword not in (*_TYPES, "dimension", "vertices"):
            if re.fullmatch(r"(triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d\w*", keyword):
                raise SurfaceError(f"the section {keyword!r} is not read: save the mesh in Gmsh's .msh format")
            continue
        if count_word := re.match(r"\s*(\d{1,30})\s", body):
            (check_points if keyword == "vertices" else check_cells)(int(count_word[1]), f"the section {keyword!r}")
        stream = Numbers(body.split(), f"the section {keyword!r}", at_end=i == len(sections) - 1)
        if keyword == "dimension":
            if (dimension := stream.integer("i4")) not in (2, 3):
                raise SurfaceError(f"the dimension is {dimension}, not 2 or 3")
        elif keyword == "vertices":
            points, _ = stream.table(stream.integer("i4"), ("f8", dimension), ("f8", 1))
        else:
            element = element_of(_TYPES[keyword])
            count = stream.integer("i4")
            nodes, references = stream.table(count, ("i4", element.size), ("i4", 1))
            if keyword == "tetrahedrap2":  # Gmsh has the last two edges the other way round
                nodes[:, [8, 9]] = nodes[:, [9, 8]]
            rows = np.arange(count)
            add_elements(cells, element, nodes - 1, place + rows, rows_by_tag(references.ravel().clip(0), rows))
            place += count
        stream.finish()
    polygons = from_cells(points, cells, 1)
    polygons.slits = True
    if len(polygons.sizes) and np.all(polygons.sizes == 3):
        _merge_sides(polygons)
    return polygons


def _merge_sides(polygons: Polygons) -> None:
    """CGAL lists every triangle twice, with the references of its two sides. The first listing gets both."""
    labels = row_labels(np.sort(polygons.corners.reshape(-1, 3)))
    _, firsts, counts = np.unique(labels, return_index=True, return_counts=True)
    if np.all(counts == 2):
        polygons.face_tags = {tag: np.unique(firsts[labels[faces]]) for tag, faces in polygons.face_tags.items()}
        seconds = firsts[labels] != np.arange(len(labels))
        polygons.masked = seconds if polygons.masked is None else seconds | polygons.masked
