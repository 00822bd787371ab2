"""From what a file says to a checked surface: what has one meaning is handled and noted, and the rest refused."""

import numpy as np

from ...errors import MAX_DEGREE, SurfaceError
from ...surface.connection import BY_METRIC, BY_SHAPE, Spread
from ...surface.connectivity import Connectivity
from ...surface.defects import ambiguities, branching_edges, check_unfolded, counted, first_few, thin_edge
from ...surface.geometry import Geodesic, Geometry, Mapped
from ...surface.surface import Surface, Uncertainty
from ...surface.thin import thin_fans
from ...surface.triangles import NEEDLE, SIZES, ZERO_AREA, areas, thickness
from ...surface.triangulation import Triangulation
from ...surface.uncertainty import Sampled
from ..files import Polygons
from .cracks import Cracks
from .curved_faces import curved_shape
from .distortion import position
from .intrinsic import checked_layout
from .parts import largest_part_of
from .periodic import periodic_gluing
from .repair import Repair
from .seams import seams
from .tags import cell_tags, side_tags
from .triangulate import triangulate

SHORT_CUT = 0.1
"""Cuts that are together shorter than this share of the root of the area move an eigenvalue by under a percent."""


def check_indices(vertices: np.ndarray | None, indices: np.ndarray, sizes: np.ndarray, first: int) -> None:
    """Refuse coordinates that are not finite, and indices that are out of range.

    :arg vertices: the positions, or None if there are only edge lengths.
    :arg indices: the vertices of all faces, one face after another.
    :arg sizes: the number of indices of each face.
    :arg first: the number that the source gives to its first vertex and face, for messages.
    :raises SurfaceError: which names the first faults.
    """
    if vertices is not None and (bad := np.flatnonzero(~(abs(vertices) <= SIZES[1]).all(axis=1))).size:
        raise SurfaceError(
            f"{counted(len(bad), 'vertex has', 'vertices have')} a coordinate that is NaN, infinite "
            f"or beyond {SIZES[1]:g}: {first_few(bad + first, len(bad))}"
        )
    # With no vertices to count, the numbers may have gaps but are bounded by the mesh's size.
    limit = 100 * len(indices) if vertices is None else len(vertices)
    if (bad := np.flatnonzero((indices < 0) | (indices >= limit))).size:
        face = np.searchsorted(np.cumsum(sizes), bad[0], side="right")
        raise SurfaceError(
            f"face {face + first}: vertex index {int(indices[bad[0]]) + first} is out of range "
            f"({first} to {limit - 1 + first})"
        )


def triangles_of(polygons: Polygons) -> tuple[np.ndarray, np.ndarray]:
    """Cut the faces of a source into triangles, leaving out the masked faces and those that are only an edge.

    :returns: the vertices of the triangles, of the shape (triangles, 3), and the face that each belongs to.
    :raises SurfaceError: if there are no faces, or a face or a coordinate is invalid.
    """
    sizes = polygons.sizes
    first = polygons.first
    if not len(sizes):
        count = 0 if polygons.vertices is None else len(polygons.vertices)
        raise SurfaceError(
            f"there are {count} vertices but no faces: a point cloud must be meshed first"
            if count
            else "the mesh is empty: it has no vertices and no faces"
        )
    if (bad := np.flatnonzero(sizes < 3)).size:
        raise SurfaceError(f"face {bad[0] + first} has {counted(sizes[bad[0]], 'vertex', 'vertices')}, not 3 or more")
    check_indices(polygons.vertices, polygons.corners, sizes, first)
    if polygons.vertices is None:
        return polygons.corners.reshape(-1, 3), np.arange(len(sizes))
    for block in polygons.curved:
        check_indices(polygons.vertices, block.nodes.ravel(), np.bincount(block.faces) * block.nodes.shape[1], first)
    faces, face_ids = triangulate(polygons.vertices, polygons.corners, sizes)
    kept = ~_collapsed(polygons)[face_ids]
    if not kept.any():
        raise SurfaceError("every triangle has zero area")
    if polygons.masked is not None:
        kept &= ~polygons.masked[face_ids]
    return faces[kept], face_ids[kept]


def _collapsed(polygons: Polygons) -> np.ndarray:
    """Whether each face is a flat triangle with a repeated vertex, as exporters write at the poles of a face.

    Such a triangle is an edge or a point, and its neighbours join each other without it.
    """
    collapsed = np.zeros(len(polygons.sizes), dtype=bool)
    if polygons.vertices is not None and not polygons.curved:
        triangles = polygons.sizes == 3
        a, b, c = polygons.corners[triangles.repeat(polygons.sizes)].reshape(-1, 3).T
        collapsed[triangles] = (a == b) | (b == c) | (c == a)
    return collapsed


def checked_surface(polygons: Polygons, repair: bool = False, largest_part: bool = False) -> Surface:
    """Make a manifold surface of what a source says.

    :arg polygons: the contents of a file, or a user's arrays.
    :arg repair: whether to mend it, as :class:`Repair` does.
    :arg largest_part: whether to keep only the connected part with the largest area, after cutting where sheets branch.
    :returns: the surface, whose ``notes`` say what was changed.
    :raises SurfaceError: if the mesh has more than one reading, and ``repair`` does not settle it.
    """
    return checked_triangles(polygons, *triangles_of(polygons), repair, largest_part)


def checked_triangles(
    polygons: Polygons, faces: np.ndarray, face_ids: np.ndarray, repair: bool, largest_part: bool, cut: bool = False
) -> Surface:
    """Do the work of :func:`checked_surface`, given the ``faces`` and ``face_ids`` from :func:`triangles_of`.

    With ``cut``, sheets that branch are cut apart, and not refused.
    """
    vertices = polygons.vertices
    first = polygons.first
    welded = np.arange(faces.max() + 1 if vertices is None else len(vertices))
    welded = welded if polygons.welded is None else polygons.welded
    notes = polygons.notes + _unused_notes(polygons, faces, welded)
    if (collapsed := np.flatnonzero(_collapsed(polygons))).size:
        places = first_few((f"face {face + first}" for face in collapsed), len(collapsed))
        notes.append(f"left out {counted(len(collapsed), 'triangle')} with a repeated vertex: {places}")
    if repair and vertices is not None:
        mended = Repair(polygons, faces, face_ids)
        faces, face_ids, welded = mended.faces, mended.face_ids, mended.welded[welded]
        notes += mended.notes
        if not len(faces):
            raise SurfaceError("every triangle has zero area")
        if not (cut or largest_part):
            _check_cuts(vertices, faces, mended.cuts, first)
        connectivity, originals = mended.connectivity, mended.originals
    else:
        connectivity, originals = Connectivity(faces), np.arange(len(welded))

    glue = None  # for a periodic surface, the vertex that each vertex is identified with
    if vertices is None:
        corners = checked_layout(polygons.lengths, connectivity, polygons.gauss_curvature)
    else:
        corners = vertices[faces]
        if polygons.periodic is not None:
            connectivity = Connectivity(faces)
            glue = periodic_gluing(vertices, connectivity, welded[polygons.periodic], first, notes)
    if largest_part:
        kept = largest_part_of(connectivity if glue is None else Connectivity(glue[faces]), corners, repair, notes)
        faces, face_ids, corners = faces[kept], face_ids[kept], corners[kept]
        connectivity = Connectivity(connectivity.faces[kept])
    _check_shapes(polygons, connectivity, corners, face_ids, repair, notes)

    connectivity, copies = _split_fans(connectivity if glue is None else Connectivity(glue[faces]), first, notes)
    vertex_ids = originals[copies]
    if not polygons.curved and not polygons.gauss_curvature:
        for line in thin_fans(connectivity, corners, faces + first):
            cure = "Remesh there." if repair or vertices is None else "The default repair collapses or flips these."
            raise SurfaceError(f"the mesh has {line}\n{cure}")
    placed = vertices is not None and glue is None
    cells = Triangulation(
        connectivity.faces,
        vertices[vertex_ids] if vertices is not None and placed else None,
        None if placed else corners,
        face_ids,
        vertex_ids,
        welded,
        len(polygons.sizes),
        cell_tags(polygons, face_ids),
        side_tags(polygons, faces, welded, connectivity),
        unglued=None if glue is None else faces,
        structure=polygons.structure,
    )
    cells.connectivity = connectivity
    surface = _as_given(polygons, cells, faces, notes + _topology_notes(connectivity))
    return polygons.finish(surface) if polygons.finish else surface


def _as_given(polygons: Polygons, cells: Triangulation, faces: np.ndarray, notes: list[str]) -> Surface:
    """The surface of a source's own cells, whose ``faces`` have its numbers. Flat ones are not yet interpreted."""
    if polygons.gauss_curvature:
        return Surface.of(Spread(Geodesic(cells, polygons.gauss_curvature), BY_METRIC), Uncertainty(), notes)
    shape, degree = curved_shape(polygons, faces, cells.face_ids, cells.welded) if polygons.curved else (None, 1)
    if shape is None:
        return Surface.of(Spread(Geometry(cells), BY_METRIC), Sampled(), notes)
    if degree > MAX_DEGREE:
        notes.append(f"the cells have the degree {degree}, and are approximated with {MAX_DEGREE}")
    return Surface.of(Spread(Mapped(cells, shape, degree=min(degree, MAX_DEGREE)), BY_SHAPE), Sampled(degree), notes)


def _check_cuts(vertices: np.ndarray, faces: np.ndarray, cuts: np.ndarray, first: int) -> None:
    """Refuse the branching edges that repair could only cut, unless they are too short to matter."""
    ends = vertices[cuts]
    if (
        len(cuts)
        and np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).sum() > SHORT_CUT * areas(vertices[faces]).sum() ** 0.5
    ):
        raise SurfaceError(
            f"large sheets meet near {position(ends[0].mean(axis=0))}, and none is a fin or a wall between closed "
            f"bodies:\n  {branching_edges(cuts + first)}\n"
            "Remove those that are not meant. --largest-part (largest_part=True) cuts there, and keeps the largest."
        )


def _unused_notes(polygons: Polygons, faces: np.ndarray, welded: np.ndarray) -> list[str]:
    if polygons.masked is not None:  # the mask has a note of its own
        return []
    used = np.zeros(len(welded), dtype=bool)
    for nodes in (faces, *(block.nodes for block in polygons.curved)):
        used[nodes] = True
    count = np.count_nonzero(~used[welded])
    return [f"left out {counted(count, 'unused vertex', 'unused vertices')}"] if count else []


def _check_shapes(
    polygons: Polygons,
    connectivity: Connectivity,
    corners: np.ndarray,
    face_ids: np.ndarray,
    repair: bool,
    notes: list[str],
) -> None:
    """Refuse what has no one meaning, and note seams, cracks and needles."""
    vertices = polygons.vertices
    first = polygons.first
    if 0 < abs(corners - np.roll(corners, 1, axis=1)).max() < SIZES[0]:
        raise SurfaceError(f"the mesh is too small for double precision: scale its edges to above {SIZES[0]:g}")
    thicknesses = thickness(corners)
    as_given = not repair or vertices is None
    if as_given or thicknesses.min() < ZERO_AREA:  # curved cells are not collapsed
        if lines := ambiguities(corners, thicknesses < ZERO_AREA, connectivity, face_ids, first):
            advice = "\nThe default repair mends these: leave out --no-repair (repair=False)."
            lines[-1] += advice if vertices is not None and not repair else ""
            raise SurfaceError("the mesh is not a surface as it stands:\n  " + "\n  ".join(lines))
        notes += gap_notes(polygons, connectivity)
    if vertices is not None:
        check_unfolded(corners, [vertices[block.nodes] for block in polygons.curved], connectivity, first)
    if count := np.count_nonzero(thicknesses < NEEDLE):
        c = thicknesses.argmin()
        cure = "" if repair or vertices is None else "; the default repair removes the worst"
        notes.append(
            f"{counted(count, 'needle triangle')}, thinner than {NEEDLE:g} of their length, may lower the accuracy "
            f"({thin_edge(corners[c], connectivity.faces[c] + first)}){cure}"
        )


def _split_fans(connectivity: Connectivity, first: int, notes: list[str]) -> tuple[Connectivity, np.ndarray]:
    """Give each fan of triangles a vertex of its own, in the source's order, which separates sheets that touch.

    :returns: the new connectivity, and the source's vertex for each new vertex.
    """
    fan_vertex = np.empty(connectivity.fans.max() + 1, dtype=np.int64)
    fan_vertex[connectivity.fans] = connectivity.faces
    order = np.argsort(fan_vertex, kind="stable")
    vertex_ids = fan_vertex[order]
    if (pinched := np.unique(vertex_ids[1:][np.diff(vertex_ids) == 0])).size:
        notes.append(
            f"split {counted(len(pinched), 'pinched vertex', 'pinched vertices')}, where sheets touch: "
            f"{first_few(pinched + first, len(pinched))}"
        )
    if not np.array_equal(vertex_ids, np.arange(len(vertex_ids))):
        connectivity = Connectivity(np.argsort(order)[connectivity.fans])
    return connectivity, vertex_ids


def gap_notes(polygons: Polygons, connectivity: Connectivity) -> list[str]:
    """A note on the seams and the cracks of a source that is not repaired, if it has any."""
    vertices = polygons.vertices
    if vertices is None or not len(connectivity.boundary_edges):
        return []
    bodies = np.zeros(len(vertices), dtype=np.int64) if polygons.bodies is None else polygons.bodies
    loose = np.flatnonzero(seams(vertices, connectivity, bodies) != np.arange(len(vertices)))
    if not len(loose) and not polygons.curved and thickness(vertices[connectivity.faces]).min() >= ZERO_AREA:
        loose = Cracks(vertices, connectivity, bodies).points
    if not (count := len(loose)):
        return []
    places = first_few(loose + polygons.first, count)
    return [f"the surface is cut along seams or cracks, at {counted(count, 'vertex', 'vertices')} ({places})"]


def _topology_notes(connectivity: Connectivity) -> list[str]:
    notes = []
    if count := np.count_nonzero(connectivity.winding < 0):
        notes.append(f"mixed winding: turned {counted(count, 'triangle')} over")
    if not connectivity.winding.all():
        notes.append("the surface is not orientable")
    if count := connectivity.parts.max():
        notes.append(f"the surface has {count + 1} parts, whose spectra are merged; --largest-part keeps one")
    return notes
