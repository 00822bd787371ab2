"""The size, topology, quality and defects of a mesh, for ``blowup info``."""

from typing import Any

import numpy as np
from FIAT import create_quadrature

from ...errors import SurfaceError
from ...surface.connectivity import Connectivity, classes
from ...surface.defects import ambiguities, zero_area
from ...surface.geodesic import geodesic_angles, geodesic_areas
from ...surface.refinement import side_lengths
from ...surface.shapes import lagrange, nodes_of
from ...surface.surface import Surface
from ...surface.thin import thin_fans
from ...surface.triangles import angles, areas, edge_lengths, in_space
from ..files import Polygons
from .checking import checked_triangles, gap_notes, triangles_of


def inspect(polygons: Polygons, repair: bool, largest_part: bool = False) -> tuple[Surface, list[str]]:
    """List the defects of a mesh, where :func:`checked_surface` would refuse it. The arguments are the same.

    :returns: the surface, repaired if it has defects, and a line of text for each kind of defect.
    :raises SurfaceError: if even repair gives no surface.
    """
    faces, face_ids = triangles_of(polygons)
    defects = []
    if polygons.vertices is not None:
        connectivity = Connectivity(faces)
        corners = polygons.vertices[faces]
        defects = ambiguities(corners, zero_area(corners), connectivity, face_ids, polygons.first)
        if not defects and not polygons.curved:
            defects = thin_fans(connectivity, corners, faces + polygons.first)
        if defects or repair:
            defects += gap_notes(polygons, connectivity)
    try:
        return checked_triangles(polygons, faces, face_ids, repair or bool(defects), largest_part, cut=True), defects
    except SurfaceError as error:
        raise SurfaceError("; ".join([str(error), *defects])) from None


def summary(surface: Surface) -> dict[str, Any]:
    """Describe a surface in plain numbers, under the names that ``blowup info --json`` prints.

    The genus of a part with the Euler characteristic chi and b boundary loops is (2 - chi - b) / 2 handles if it is
    orientable, and else 2 - chi - b cross-caps. ``genus`` is the sum over the parts. Angles are in degrees.
    """
    connectivity = surface.connectivity
    faces = surface.faces
    vertex_part = np.empty(faces.max() + 1, dtype=int)
    vertex_part[faces] = connectivity.parts[:, None]
    parts = int(connectivity.parts.max()) + 1
    boundary = connectivity.boundary_edges
    loops = np.unique(classes(len(vertex_part), *boundary.T)[boundary[:, 0]], return_index=True)[1]

    def per_part(vertices: np.ndarray) -> np.ndarray:
        return np.bincount(vertex_part[vertices], minlength=parts)

    euler = np.bincount(vertex_part) - per_part(connectivity.edges[:, 0]) + per_part(faces[:, 0])
    orientable = np.bincount(connectivity.parts, abs(connectivity.winding)) > 0
    genus = (2 - euler - per_part(boundary[loops, 0])) // np.where(orientable, 2, 1)
    lengths = edge_lengths(surface.corners)
    corner_angles = np.degrees(angles(surface.corners))
    if curvature := surface.geometry.gauss_curvature:
        lengths = side_lengths(surface)
        corner_angles = np.degrees(geodesic_angles(lengths, curvature))
    return {
        "vertices": len(vertex_part),
        "edges": len(connectivity.edges),
        "triangles": len(faces),
        "parts": parts,
        "boundary_loops": len(loops),
        "boundary_edges": len(boundary),
        "euler_characteristic": int(euler.sum()),
        "genus": int(genus.sum()),
        "orientable": bool(orientable.all()),
        "embedded": surface.triangulation.embedded,
        "geometry_degree": surface.geometry.degree,
        **({"gauss_curvature": curvature} if curvature else {}),
        "area": _area(surface),
        "shortest_edge": float(lengths.min()),
        "longest_edge": float(lengths.max()),
        "smallest_angle": float(corner_angles.min()),
        "largest_angle": float(corner_angles.max()),
        "cell_tags": sorted(surface.triangulation.cell_tags),
        "edge_tags": sorted(surface.triangulation.side_tags),
    }


def _area(surface: Surface) -> float:
    """The area of the cells, flat, geodesic or polynomial."""
    degree = surface.geometry.degree
    count = len(surface.faces)
    if curvature := surface.geometry.gauss_curvature:
        return float(geodesic_areas(side_lengths(surface), curvature).sum())
    if degree == 1:
        return float(areas(surface.corners).sum())
    element = lagrange(degree)
    rule = create_quadrature(element.ref_el, 2 * degree + 8)
    lam = nodes_of(element)
    tables = element.tabulate(1, rule.get_points())
    area = 0.0
    for triangles in np.array_split(np.arange(count), 1 + count // 4096):
        nodes = in_space(surface.points(triangles, np.broadcast_to(lam, (len(triangles), *lam.shape))))
        a, b = (tables[alpha].T @ (nodes - nodes[:, :1]) for alpha in ((1, 0), (0, 1)))
        area += np.linalg.norm(np.cross(a, b), axis=-1).sum(axis=0) @ rule.get_weights()
    return float(area)
