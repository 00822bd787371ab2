"""Solids whose surfaces have known spectra, and the files that common tools make of them. It needs no Firedrake.

``exported(shape, tool, folder)`` gives the file, and ``SHAPES[shape].spectrum(count)`` what it should give.
"""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import trimesh
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).parent.parent / "demos"))
import known_spectra as known  # noqa: E402

Arrays = tuple[np.ndarray, np.ndarray]
TURN = Rotation.from_rotvec([0.4, 0.3, 0.2])
"""How a solid lies in a grid of voxels."""


class Arc(NamedTuple):
    """A piece of a profile, between two angles in degrees from the r axis."""

    centre: tuple[float, float]
    radius: float
    start: float
    end: float


class Turned:
    """A solid of revolution, from the points (r, z) and the arcs of its profile. Lines join those."""

    def __init__(self, *profile: tuple[float, float] | Arc, wall: float = np.inf) -> None:
        self.wall = wall
        """The least thickness, which a grid must resolve."""
        self.pieces: list[tuple[known.Curve, float]] = []
        """Each curve of the profile, and the degrees by which it turns."""
        end = None
        for item in profile:
            curve = known.arc(*item) if isinstance(item, Arc) else known.line(item, item)
            if end is not None and not np.allclose(end, curve(0.0)):
                self.pieces.append((known.line(end, curve(0.0)), 0))
            if isinstance(item, Arc):
                self.pieces.append((curve, abs(item.end - item.start)))
            end = curve(1.0)

    def spectrum(self, count: int) -> np.ndarray:
        return known.revolution(count, *(curve for curve, _ in self.pieces))

    def outline(self, sides: int) -> np.ndarray:
        """The polygon of the profile, with ``sides`` edges for a full circle. Shape (points, 2)."""
        steps = [np.linspace(0, 1, max(round(sides * turn / 360), 1) + 1)[1:] for _, turn in self.pieces]
        points = [self.pieces[0][0](0.0), *(curve(t) for (curve, _), own in zip(self.pieces, steps) for t in own)]
        points = np.round(points, 12) + 0.0
        return points[:-1] if np.array_equal(points[0], points[-1]) else points

    def corners(self) -> np.ndarray:
        """Points whose hull holds the solid, nearly."""
        r, z = self.outline(24).T[..., None]
        around = r * np.exp(2j * np.pi * np.arange(24) / 24)
        return np.stack(np.broadcast_arrays(around.real, around.imag, z), axis=-1).reshape(-1, 3)

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The signed distance of points (..., 3), which is negative inside."""
        point = np.hypot(x[..., 0], x[..., 1]) + 1j * x[..., 2]
        ring = self.outline(120) @ (1, 1j)
        distances, inside = np.full(point.shape, np.inf), np.zeros(point.shape, dtype=bool)
        for a, b in pairwise([*ring, ring[0]]):
            if a.real or b.real:
                along = ((point - a) / (b - a)).real.clip(0, 1)
                distances = np.minimum(distances, abs(point - a - along * (b - a)))
                between = (a.imag > point.imag) != (b.imag > point.imag)
                inside ^= between & (((point - a) / (b - a)).imag * (b - a).imag > 0)
        return np.where(inside, -distances, distances)

    def build(self, occ: Any) -> None:
        points: dict[tuple, int] = {}

        def point(r: float, z: float) -> int:
            key = round(r, 9) + 0.0, round(z, 9) + 0.0
            return points.get(key) or points.setdefault(key, occ.addPoint(r * bool(key[0]), 0, z))

        curves = []
        for curve, turn in self.pieces:
            if not turn:
                curves.append(occ.addLine(point(*curve(0.0)), point(*curve(1.0))))
            for a, b in pairwise(np.linspace(0, 1, int(np.ceil(turn / 180)) + 1)):
                curves.append(occ.addCircleArc(*(point(*curve(t)) for t in (a, (a + b) / 2, b)), center=False))
        first, last = point(*self.pieces[0][0](0.0)), point(*self.pieces[-1][0](1.0))
        face = occ.addPlaneSurface([occ.addCurveLoop(curves + ([occ.addLine(last, first)] if first != last else []))])
        occ.revolve([(2, face)], 0, 0, 0, 0, 0, 1, 2 * np.pi)
        occ.remove([(2, face)], recursive=True)

    def scad(self, sides: int) -> str:
        return f"rotate_extrude($fn={sides}) polygon({self.outline(sides).tolist()});"

    def manifold(self, sides: int) -> Any:
        from manifold3d import CrossSection

        return CrossSection([self.outline(sides)]).revolve(sides)


class Convex:
    """The hull of some points, with its ``spectrum``."""

    wall = np.inf

    def __init__(self, points: Any, spectrum: Callable[[int], np.ndarray]) -> None:
        self.points = np.array(points, dtype=float)
        self.spectrum = spectrum
        self.planes = np.unique(ConvexHull(self.points).equations.round(12), axis=0)

    def corners(self) -> np.ndarray:
        return self.points

    def distance(self, x: np.ndarray) -> np.ndarray:
        return np.max(x @ self.planes[:, :3].T + self.planes[:, 3], axis=-1)

    def build(self, occ: Any) -> None:
        faces = []
        for plane in self.planes:
            own = self.points[abs(self.points @ plane[:3] + plane[3]) < 1e-9]
            spokes = own - own.mean(axis=0)
            tags = [
                occ.addPoint(*p)
                for p in own[np.argsort(np.arctan2(np.cross(spokes[0], spokes) @ plane[:3], spokes @ spokes[0]))]
            ]
            faces.append(occ.addPlaneSurface([occ.addCurveLoop([occ.addLine(*e) for e in pairwise([*tags, tags[0]])])]))
        occ.addVolume([occ.addSurfaceLoop(faces, sewing=True)])
        occ.remove([(2, face) for face in faces], recursive=True)

    def scad(self, sides: int) -> str:
        return f"hull() polyhedron({self.points.tolist()}, {ConvexHull(self.points).simplices.tolist()});"

    def manifold(self, sides: int) -> Any:
        from manifold3d import Manifold

        return Manifold.hull_points(self.points)


def _disphenoid(x: float, y: float, z: float) -> Convex:
    a, b = np.hypot(x, y), np.hypot(x, z)
    exact = partial(known.disphenoid, a=(a, 0), b=(x * x / a, np.sqrt(b * b - (x * x / a) ** 2)))
    return Convex([(0, 0, 0), (x, y, 0), (x, 0, z), (0, y, z)], exact)


Shape = Turned | Convex
SHAPES: dict[str, Shape] = {
    "sphere": Turned(Arc((0, 0), 1, -90, 90)),
    "torus": Turned(Arc((2, 0), 0.8, -90, 270)),
    "pear": Turned(Arc((0, 0), 1, -90, 30), Arc((0, 1), 0.5, 30, 90)),
    "capsule": Turned(Arc((0, 0), 0.6, -90, 0), Arc((0, 2), 0.6, 0, 90)),
    "can": Turned((0, 0), (1, 0), (1, 2), (0, 2)),
    "cone": Turned((0, 0), (1, 0), (0, 1.5)),
    "dome": Turned((0, 0), Arc((0, 0), 1, 0, 90)),
    "shaft": Turned((0, 0), (1, 0), (1, 0.8), (0.5, 0.8), (0.5, 2.2), (0.35, 2.5), (0, 2.5)),
    "washer": Turned((0.6, 0), (1.5, 0), (1.5, 0.3), (0.6, 0.3), (0.6, 0), wall=0.3),
    "cup": Turned((0, 0), (0.8, 0), (1, 1.2), (0.8, 1.2), (0.63, 0.2), (0, 0.2), wall=0.2),
    "cube": Convex(list(product((0, 2), repeat=3)), lambda count: known.CUBE[:count] / 4),
    "tetrahedron": _disphenoid(1.6, 1.8, 2),
}


def arrays_of(solid: Any) -> Arrays:
    """The vertices and the triangles of a solid of manifold."""
    mesh = solid.to_mesh()
    return mesh.vert_properties[:, :3].astype(float), mesh.tri_verts.astype(int)


def _save(path: Path, vertices: np.ndarray, faces: np.ndarray) -> None:
    trimesh.Trimesh(vertices, faces, process=False).export(path)


def _spacing(shape: Shape, cells: int) -> float:
    """The side of squares of which ``cells`` / 2 cover the surface."""
    return np.sqrt(2 * shape.manifold(48).surface_area() / cells)


def opencascade(shape: Shape, path: Path, degrees: float = 15, cells: int | None = None) -> None:
    """OpenCASCADE's own tessellation, or with a number of ``cells``, Gmsh's even mesh of the same solid."""
    import gmsh

    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.StlAngularDeflection", 2 * np.radians(degrees))
        gmsh.option.setNumber("Mesh.StlLinearDeflection", 1)
        shape.build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        if cells:
            for option in "MeshSizeMin", "MeshSizeMax":
                gmsh.option.setNumber(f"Mesh.{option}", 1.07 * _spacing(shape, cells))
            gmsh.model.mesh.generate(2)
        else:
            gmsh.model.mesh.importStl()
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def openscad(shape: Shape, path: Path, sides: int = 20) -> None:
    path.with_suffix(".scad").write_text(shape.scad(sides))
    subprocess.run(["openscad", "-o", path, path.with_suffix(".scad")], check=True, capture_output=True)


def manifold(shape: Shape, path: Path) -> None:
    _save(path, *arrays_of(shape.manifold(32)))


def united(shape: Shape, path: Path) -> None:
    """Two halves with unlike numbers of sides, as in a model that is put together from primitives."""
    middle = np.average([shape.corners()[:, 2].min(), shape.corners()[:, 2].max()], weights=[0.53, 0.47])
    upper = shape.manifold(30).trim_by_plane((0, 0, 1), middle)
    _save(path, *arrays_of(upper + shape.manifold(24).trim_by_plane((0, 0, -1), -middle)))


def isosurface(shape: Shape, cells: int, binary: bool = False, slices: float = 1) -> Arrays:
    """Marching cubes of the distance field, or of a ``binary`` mask, in voxels that are ``slices`` times as high."""
    from skimage.measure import marching_cubes

    steps = min(1.25 * _spacing(shape, cells), shape.wall / 2.2) * np.array([1, 1, slices]) / slices ** (1 / 3)
    box = TURN.apply(shape.corners())
    axes = [np.arange(low - 2.3 * h, high + 2.5 * h, h) for low, high, h in zip(box.min(0), box.max(0), steps)]
    values = shape.distance(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) @ TURN.as_matrix())
    return marching_cubes((values > 0) - 0.5 if binary else values, 0, spacing=steps)[:2]


def contoured(shape: Shape, path: Path, cells: int = 5000, **options: Any) -> None:
    _save(path, *isosurface(shape, cells, **options))


def decimated(shape: Shape, path: Path, quadrics: bool = True) -> None:
    """A fine isosurface with a tenth of its triangles, by quadrics or by VTK's DecimatePro."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkDecimatePro, vtkQuadricDecimation
    from vtkmodules.vtkIOPLY import vtkPLYReader

    contoured(shape, path, 15_000)
    reader, decimator = vtkPLYReader(), vtkQuadricDecimation() if quadrics else vtkDecimatePro()
    reader.SetFileName(str(path))
    decimator.SetInputConnection(reader.GetOutputPort())
    decimator.SetTargetReduction(0.9)
    decimator.Update()
    result = decimator.GetOutput()
    faces = vtk_to_numpy(result.GetPolys().GetConnectivityArray()).reshape(-1, 3)
    _save(path, vtk_to_numpy(result.GetPoints().GetData()), faces)


def flat_shaded(shape: Shape, path: Path) -> None:
    """Every triangle has its own vertices, for its own normal."""
    vertices, faces = arrays_of(shape.manifold(24))
    _save(path, TURN.apply(vertices)[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3))


def textured(shape: Shape, path: Path) -> None:
    """An even mesh, cut into the six charts of a box projection, with six decimals."""
    opencascade(shape, path.with_suffix(".stl"), cells=700)
    mesh = trimesh.load_mesh(path.with_suffix(".stl"))
    normals = TURN.apply(mesh.face_normals.copy())
    charts = np.hstack([normals, -normals]).argmax(axis=1)
    copies, faces = np.unique(6 * mesh.faces + charts[:, None], return_inverse=True)
    points = mesh.vertices[copies // 6]
    visual = trimesh.visual.TextureVisuals(uv=points[:, :2])
    trimesh.Trimesh(points, faces, visual=visual, process=False).export(path, digits=6, write_texture=False)


TOOLS: dict[str, tuple[str, Callable[[Shape, Path], None]]] = {
    "OpenCASCADE": (".stl", opencascade),
    "Gmsh": (".stl", partial(opencascade, cells=1500)),
    "OpenSCAD": (".stl", openscad),
    "manifold": (".3mf", manifold),
    "union": (".stl", united),
    "distance": (".ply", contoured),
    "mask": (".ply", partial(contoured, binary=True)),
    "slices": (".ply", partial(contoured, cells=8000, binary=True, slices=2.5)),
    "quadrics": (".ply", decimated),
    "DecimatePro": (".ply", partial(decimated, quadrics=False)),
    "flat": (".ply", flat_shaded),
    "textured": (".obj", textured),
}
"""For each way to export a shape: the extension, and the function that writes the file."""


def exported(shape: str, tool: str, folder: Path) -> Path:
    """The file that one of ``TOOLS`` makes of one of ``SHAPES``. It is written unless ``folder`` has it."""
    suffix, write = TOOLS[tool]
    if not (path := folder / f"{shape}_{tool}{suffix}").exists():
        write(SHAPES[shape], path)
    return path
