"""Surfaces by name, most of them with a known spectrum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull

from ...surface.connection import Spread, angle_defects
from ...surface.connectivity import NEXT, PREVIOUS, classes
from ...surface.geometry import Chart, Geodesic, Geometry, Mapped
from ...surface.nearby import Nearby
from ...surface.refinement import refined_size
from ...surface.surface import Surface, Uncertainty
from ...surface.triangles import edge_lengths
from ...surface.triangulation import Triangulation
from ...surface.uncertainty import StandIn
from ..files import Polygons
from ..repair.checking import checked_surface
from . import fundamental

Map = Callable[[np.ndarray], np.ndarray]


def _same(points: np.ndarray) -> np.ndarray:
    return points


def _subdivide(corners: np.ndarray, times: int, project: Map = _same) -> np.ndarray:
    """Split separate triangles, of the shape (triangles, 3, dim), in four, and ``project`` the midpoints."""
    for _ in range(times):
        points = np.concatenate([corners, project((corners[:, NEXT] + corners[:, PREVIOUS]) / 2)], axis=1)
        corners = points[:, [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]]].reshape(-1, *corners.shape[1:])
    return corners


def _join(corners: np.ndarray, *pairings: Map) -> tuple[np.ndarray, np.ndarray]:
    """The faces and vertices of separate triangles, once equal points and those that a pairing matches are one."""
    flat = corners.reshape(-1, corners.shape[-1])
    order = np.lexsort(flat.T)
    new = np.append(True, np.any(flat[order[1:]] != flat[order[:-1]], axis=1))
    points = flat[order[new]]
    index = np.empty(len(flat), dtype=np.int64)
    index[order] = np.cumsum(new) - 1
    if pairings:
        distance, match = Nearby(points).nearest(np.array([pairing(points) for pairing in pairings]), 1e-9)
        index = classes(len(points), np.nonzero(np.isfinite(distance))[1], match[np.isfinite(distance)])[index]
    return index.reshape(-1, 3), flat[np.unique(index, return_index=True)[1]]


def _cells(vertices: np.ndarray | None, faces: np.ndarray, lengths: np.ndarray | None = None) -> Triangulation:
    return checked_surface(Polygons.from_triangles(vertices, faces, lengths)).triangulation


def _embedded(corners: np.ndarray, embed: Map, *pairings: Map) -> Geometry:
    faces, points = _join(corners, *pairings)
    cells = _cells(embed(points), faces)
    return Geometry(cells) if embed is _same else Mapped(cells, lambda c, lam: embed(lam @ corners[c]))


def _intrinsic(corners: np.ndarray, lengths: np.ndarray, *pairings: Map) -> Triangulation:
    return _cells(None, _join(corners, *pairings)[0], lengths)


def _square(nx: int, ny: int, refine: int) -> np.ndarray:
    origins = np.array(list(product(range(nx), range(ny))))[:, None, None]
    halves = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    return _subdivide((origins + halves).reshape(-1, 3, 2) / (nx, ny), refine)


def _fan(sides: int) -> np.ndarray:
    """The regular polygon of circumradius 1, in triangles around its centre."""
    angle = 2 * np.pi * np.arange(sides) / sides
    ring = np.column_stack([np.cos(angle), np.sin(angle)])
    return np.stack([0 * ring, ring, np.roll(ring, -1, axis=0)], axis=1)


def _hull(points: np.ndarray) -> np.ndarray:
    corners = points[ConvexHull(points).simplices]
    return np.where(np.linalg.det(corners)[:, None, None] > 0, corners, corners[:, ::-1])


def _unit(points: np.ndarray) -> np.ndarray:
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def _icosphere(refine: int) -> np.ndarray:
    golden = (1 + 5**0.5) / 2
    points = np.array([np.roll((0, a, b * golden), i) for a in (-1, 1) for b in (-1, 1) for i in range(3)])
    return _subdivide(_hull(_unit(points)), refine, _unit)


def _ellipsoid(refine: int, axes: tuple[float, float, float]) -> Geometry:
    return _embedded(_icosphere(refine), lambda x: _unit(x) * axes)


def _tetrahedron(refine: int) -> Geometry:
    points = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / 8**0.5
    return _embedded(_subdivide(_hull(points), refine), _same)


def _tube(angle: np.ndarray, outward: np.ndarray, height: np.ndarray) -> np.ndarray:
    return np.stack([(2 + outward) * np.cos(angle), (2 + outward) * np.sin(angle), height], axis=-1)


def _torus(refine: int) -> Geometry:
    def embed(x: np.ndarray) -> np.ndarray:
        u, v = 2 * np.pi * np.moveaxis(x, -1, 0)
        return _tube(u, np.cos(v), np.sin(v))

    return _embedded(_square(6, 3, refine), embed, lambda x: x + (1, 0), lambda x: x + (0, 1))


def _twist(x: np.ndarray) -> np.ndarray:
    return x * (1, -1) + 1


def _moebius(refine: int) -> Geometry:
    def embed(x: np.ndarray) -> np.ndarray:
        u, v = 2 * np.pi * x[..., 0], 2 * x[..., 1] - 1
        return _tube(u, v * np.cos(u / 2), v * np.sin(u / 2))

    return _embedded(_square(8, 1, refine), embed, _twist)


def _disk(refine: int) -> Geometry:
    def embed(x: np.ndarray) -> np.ndarray:
        # Round a hexagon off, by a stretch that fades towards the centre to keep the map smooth there.
        stretch = np.cos(np.arctan2(x[..., 1], x[..., 0]) % (np.pi / 3) - np.pi / 6) / np.cos(np.pi / 6)
        return x * (1 + (np.linalg.norm(x, axis=-1) * stretch) ** 4 * (stretch - 1))[..., None]

    return _embedded(_subdivide(_fan(6), refine), embed)


def _flat(refine: int, across: Map, word: tuple[str, ...]) -> Geometry:
    corners = _square(4, 4, refine)
    cells = _intrinsic(corners, edge_lengths(corners), across, lambda x: x + (0, 1))
    middles = np.array([(0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5)])
    return Geometry(cells, chart=Chart(lambda c, lam: lam @ corners[c], list(zip(word, middles))))


def _glued(polygon: fundamental.Polygon, refine: int) -> Geometry:
    corners = _subdivide(polygon.triangles, refine, polygon.project)
    cells = _intrinsic(corners, polygon.lengths(corners), *polygon.gluings())
    return Geodesic(cells, polygon.curvature, chart=polygon.chart(corners))


def _projective_plane(refine: int) -> Geometry:
    return _glued(fundamental.projective_plane(_icosphere(1)), refine)


@dataclass(frozen=True)
class Builtin:
    """A surface that has a name."""

    build: Callable[[int], Geometry]
    """Makes the geometry, with its triangles split in four so many times."""
    coarsest: int
    """The number of triangles before any refinement."""
    default_refine: int

    def triangles(self, refine: int | None) -> int:
        """The number of triangles after ``refine`` splittings, which raises ValueError if they are too many."""
        return refined_size(self.coarsest, self.default_refine if refine is None else refine)


BUILTINS = {
    "sphere": Builtin(lambda refine: _ellipsoid(refine, (1, 1, 1)), 20, 3),
    "ellipsoid": Builtin(lambda refine: _ellipsoid(refine, (1.5, 1, 0.75)), 20, 3),
    "torus": Builtin(_torus, 36, 3),
    "tetrahedron": Builtin(_tetrahedron, 4, 4),
    "disk": Builtin(_disk, 6, 4),
    "moebius": Builtin(_moebius, 16, 3),
    "flat-torus": Builtin(lambda refine: _flat(refine, lambda x: x + (1, 0), ("a", "b", "a^{-1}", "b^{-1}")), 32, 3),
    "klein": Builtin(lambda refine: _flat(refine, _twist, ("a", "b", "a^{-1}", "b")), 32, 3),
    "bolza": Builtin(lambda refine: _glued(fundamental.bolza(), refine + 2), 128, 2),
    "klein-quartic": Builtin(lambda refine: _glued(fundamental.klein_quartic(), refine), 336, 1),
    "projective-plane": Builtin(_projective_plane, 40, 2),
}
_ALIASES = {
    "mobius": "moebius",
    "möbius": "moebius",
    "moebius-strip": "moebius",
    "klein-bottle": "klein",
    "flattorus": "flat-torus",
    "disc": "disk",
    "rp2": "projective-plane",
}


def find_builtin(name: str) -> Builtin | None:
    """Look up a name or an alias, in any case and with spaces or underscores for hyphens. None if it is unknown."""
    name = name.lower().replace("_", "-").replace(" ", "-")
    return BUILTINS.get(_ALIASES.get(name, name))


def builtin_surface(name: str, refine: int | None = None, geometry_degree: int = 1) -> Surface:
    """Make a built-in surface.

    :arg name: a key of ``BUILTINS``, or an alias.
    :arg refine: how often to split each triangle in four. Each surface has its own default.
    :arg geometry_degree: the degree of the cells, if the surface is curved. At 1, flat triangles stand in for geodesic
        ones too.
    :returns: the surface, with the split triangles as its unrefined ones.
    :raises ValueError: if the name is unknown, or ``refine`` is out of range.
    """
    builtin = find_builtin(name)
    if builtin is None:
        raise ValueError(f"there is no built-in surface {name!r}: choose from {', '.join(BUILTINS)}")
    builtin.triangles(refine)
    geometry = builtin.build(builtin.default_refine if refine is None else refine).of_degree(geometry_degree)
    if isinstance(geometry, Geodesic):
        geometry = replace(geometry, flattened=geometry_degree == 1)
    connection = Spread(geometry, "a built-in surface")
    if geometry.flat and (corners := np.flatnonzero(angle_defects(geometry))).size:
        polyhedron = Surface.of(replace(connection, corners=corners, settled=True), Uncertainty())
        return Surface.of(connection, StandIn(polyhedron))
    return Surface.of(connection, Uncertainty())
