"""From a STEP file to curved triangles: mesh the faces, join them, mend the cells at cusps, and check the whole."""

from __future__ import annotations

from functools import partial
from numbers import Real

import numpy as np
from FIAT import Lagrange, create_quadrature

from ... import progress
from ...errors import MAX_DEGREE, SurfaceError
from ...surface.connectivity import NEXT, PREVIOUS, Connectivity
from ...surface.defects import counted
from ...surface.shapes import basis_at, nodes_of
from ..files.polygons import ConicalFaces, CurvedFaces, Polygons
from ..repair.distortion import LEAST_DENSITY, position
from .cells import Cells, curved_cells, segment_nodes, straightened, uncertainties
from .faces import Face
from .meshing import STRAIGHT, CadMesh
from .model import cad_model
from .parts import cad_surface
from .quality import corner_angles, distorted, patches

ACCURACY = 1e-6
"""Cells are split while their polynomials leave the metric more uncertain than this."""
PASSES = 4
"""The most times that such cells are split. At the knots of a spline the uncertainty falls only slowly."""
MENDINGS = 5
"""Making a cell flat bends its neighbours. So many layers of those may be made flat in turn."""
SMOOTH = 1e-7
"""In radians: a vertex of the model with a smaller angle defect is no cone point."""
GAP = 1e-4, 1e-2
"""As shares of the model's diagonal: a gap between a face and its curves that gets a note, and one that is refused."""
AREA = 0.1
"""The cells of a face have its area to this share. OpenCASCADE's quadrature can itself be a per cent off on splines."""


def read_step(data: bytes, mesh_size: float | None = None, repair: bool = False) -> Polygons:
    """The faces of a STEP file as curved triangles, in millimetres.

    :arg data: the contents of the file.
    :arg mesh_size: the longest edge in millimetres, or None for a quarter of the model's diagonal.
    :arg repair: sew faces along open curves that coincide, before they are meshed.
    :returns: triangles of the degree 10, tagged by the model's faces and curves, with their cone points and their
        geometric uncertainty.
    :raises SurfaceError: if the file is damaged, a face cannot be meshed, or there would be too many cells.
    :raises ValueError: if ``mesh_size`` is not a positive number.
    """
    if mesh_size is not None and not (isinstance(mesh_size, Real) and 0 < mesh_size < np.inf):
        raise ValueError(f"the mesh size must be a positive length in millimetres, not {mesh_size!r}")
    with cad_model(data, sew=repair) as model:
        mesh = CadMesh(model, mesh_size)
        passes = 0
        while True:
            mesh.refine()
            whole = _Joined(mesh)
            if whole.split_double_edges():
                continue
            progress.stage(f"curving {len(whole.triangles):,} cells")
            cells = whole.curved()
            bad = distorted(cells.nodes, MAX_DEGREE, LEAST_DENSITY) & ~cells.conical
            cells = whole.mended(cells, bad)
            cones = whole.cones(cells)
            approximation, gaps = uncertainties(cells, np.isin(whole.triangles, cones))
            passes += 1
            bent = np.concatenate([face.bends.max(axis=1) > STRAIGHT for face in mesh.faces])
            coarse = (bad & bent) | (approximation > np.maximum(ACCURACY, gaps))
            if passes > PASSES or not whole.split(coarse[:, None]):
                break
        whole.check(cells)
        return whole.polygons(cells, cones, np.minimum(approximation + gaps, 1))


class _Joined:
    """The meshes of all faces in one numbering: the model's vertices, the breaks inside curves, the inner points."""

    def __init__(self, mesh: CadMesh) -> None:
        self.mesh = mesh
        model = mesh.model
        self.boundaries = {curve: segment_nodes(curve) for curve in mesh.neighbours}
        numbers = {tag: number for number, tag in enumerate(model.vertices)}
        points = [np.array(list(model.vertices.values()))]
        count = len(numbers)
        self.chains = {}
        """The vertices along each curve."""
        for curve, nodes in self.boundaries.items():
            first, last = (numbers[vertex] for vertex in curve.ends)
            self.chains[curve] = np.array([first, *range(count, count + len(nodes) - 1), last])
            points.append(nodes[1:, 0])
            count += len(nodes) - 1

        triangles = []
        self.rows: dict[Face, slice] = {}
        """The cells of each face."""
        start = 0
        for face in mesh.faces:
            corners = [numbers[vertex] for vertex in face.corner_vertices]
            breaks = [self.chains[arc.curve][1:-1] for arc in face.arcs]
            triangles.append(np.concatenate([corners, *breaks, count + np.arange(len(face.inner))])[face.triangles])
            positions = np.zeros((len(face.xy), 3))
            positions[face.triangles] = face.nodes[:, :3]
            points.append(positions[len(face.xy) - len(face.inner) :])
            count += len(face.inner)
            self.rows[face] = slice(start, start + len(face.triangles))
            start += len(face.triangles)
        self.points = np.vstack(points)
        self.triangles = np.concatenate(triangles)
        self.connectivity = Connectivity(self.triangles)

    def split_double_edges(self) -> bool:
        """Split the edges that join the same vertices as another, or one to itself. Return whether there were any."""
        expected = np.full(self.triangles.shape, 2)
        for face, rows in self.rows.items():
            valences = np.array([len(self.mesh.neighbours[arc.curve]) for arc in face.arcs])[face.segment_arcs[:, 0]]
            expected[rows] = np.where(face.on_segment < 0, 2, valences[face.on_segment])
        double = self.connectivity.side_valences > expected
        double |= self.triangles[:, NEXT] == self.triangles[:, PREVIOUS]
        return self.split(double)

    def split(self, sides: np.ndarray) -> bool:
        """Halve the longest marked side of each cell, from ``sides`` (cells, 3 or 1). Return whether there were any."""
        faces = [face for face, rows in self.rows.items() if sides[rows].any()]
        return any([self.mesh.split(face, sides[self.rows[face]] * face.lengths) for face in faces])

    def curved(self) -> Cells:
        """The cells of all faces."""
        parts = []
        for face, rows in self.rows.items():
            boundary = np.concatenate([self.boundaries[arc.curve] for arc in face.arcs])
            parts.append(curved_cells(face, self.points[self.triangles[rows]], boundary))
        return Cells(*map(np.concatenate, zip(*parts)))

    def mended(self, cells: Cells, bad: np.ndarray) -> Cells:
        """Make the ``bad`` cells flat, which are close to folding, and give their neighbours the straight sides."""
        side_edges = self.connectivity.side_edges
        straight = np.zeros(len(self.connectivity.edges), dtype=bool)
        nodes = cells.nodes.copy()
        bad = np.flatnonzero(bad)
        for _ in range(MENDINGS):
            straight[side_edges[bad]] = True
            changed = straight[side_edges].any(axis=1)
            nodes[changed] = straightened(cells.nodes[changed], straight[side_edges[changed]])
            bad = np.flatnonzero(changed)[distorted(nodes[changed], MAX_DEGREE, LEAST_DENSITY)]
            if not len(bad):
                return Cells(nodes, cells.on_face, cells.conical & ~changed, cells.rays[~changed[cells.conical]])
        face = next(face for face, rows in self.rows.items() if bad[0] < rows.stop)
        raise self.mesh.failure(face, "its cells fold over", nodes[bad[0], 0])

    def cones(self, cells: Cells) -> np.ndarray:
        """The model's vertices at which the angles do not sum to 2 pi."""
        totals = np.bincount(self.triangles.ravel(), corner_angles(cells.on_face, MAX_DEGREE).ravel())
        return np.flatnonzero(abs(totals[: len(self.mesh.model.vertices)] - 2 * np.pi) > SMOOTH)

    def check(self, cells: Cells) -> None:
        """Refuse a mesh that strays from a face or lacks a part of one, or is open though the shells are closed."""
        element = patches(MAX_DEGREE).element
        rule = create_quadrature(element.ref_el, MAX_DEGREE)
        tables = element.tabulate(1, rule.get_points())
        gaps = cells.gaps
        for face, rows in self.rows.items():
            if (gap := gaps[rows].max()) > GAP[1] * self.mesh.diameter:
                raise self.mesh.failure(face, f"its curves are {gap:.3g} mm away from it, so the file is damaged")
            normals = np.cross(tables[1, 0].T @ cells.nodes[rows], tables[0, 1].T @ cells.nodes[rows])
            found = np.sum(np.linalg.norm(normals, axis=-1) * rule.get_weights())
            area = self.mesh.model.area(face.tag)
            if not abs(found - area) <= AREA * area + self.mesh.shortest * self.mesh.diameter:
                raise self.mesh.failure(face, f"its area is {area:.6g}, but its boundary encloses {found:.6g}")
        for curve, faces in self.mesh.neighbours.items():
            if self.mesh.model.closed and len(faces) == 1:
                raise SurfaceError(
                    f"the file is damaged: its shells are said to be closed, but face {faces[0].tag} has no neighbour "
                    f"along curve {curve.tag}, at {position(curve.points(np.array(0.5)))}"
                )

    def polygons(self, cells: Cells, cones: np.ndarray, uncertainty: np.ndarray) -> Polygons:
        """The result, with equally spaced nodes as files have them, and wound anticlockwise from outside."""
        element = patches(MAX_DEGREE).element
        lattice = nodes_of(Lagrange(element.ref_el, MAX_DEGREE, variant="equispaced"))
        mirrored = np.concatenate([np.full(len(face.triangles), not face.chart.outward) for face in self.rows])
        offsets = cells.nodes - cells.nodes[:, :1]
        others = basis_at(element, lattice[3:]) @ offsets
        others[mirrored] = basis_at(element, lattice[3:, [0, 2, 1]]) @ offsets[mirrored]
        others += cells.nodes[:, :1]
        rays = np.where(mirrored[cells.conical, None, None, None], cells.rays[:, :, ::-1], cells.rays)

        used = np.unique(self.triangles)
        triangles = np.searchsorted(used, np.where(mirrored[:, None], self.triangles[:, [0, 2, 1]], self.triangles))
        numbers = len(used) + np.arange(others[..., 0].size).reshape(len(triangles), -1)
        result = Polygons.from_triangles(np.vstack([self.points[used], others.reshape(-1, 3)]), triangles)
        result.curved = [CurvedFaces(np.arange(len(triangles)), np.hstack([triangles, numbers]), lattice[:, 1:])]
        result.conical = ConicalFaces(np.flatnonzero(cells.conical), rays) if len(rays) else None
        result.face_tags = {face.tag: np.arange(rows.start, rows.stop) for face, rows in self.rows.items()}
        for curve, chain in self.chains.items():
            result.edge_tags[curve.tag] = np.searchsorted(used, np.column_stack([chain[:-1], chain[1:]]))
        result.finish = partial(cad_surface, cones=np.flatnonzero(np.isin(used, cones)), misfits=uncertainty)
        result.slits = True
        if (gap := cells.gaps.max()) > GAP[0] * self.mesh.diameter:
            place = position(cells.nodes[cells.gaps.argmax(), 0])
            result.notes.append(f"closed gaps of up to {gap:.2g} mm between the model's faces, the widest near {place}")
        if sewn := self.mesh.model.sewn:
            result.notes.append(f"repair: sewed the faces along {counted(sewn, 'open curve')}")
        return result
