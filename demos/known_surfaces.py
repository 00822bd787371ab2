"""A corpus of surfaces whose true spectra are known, of every kind of input. ``benchmarks/estimates.py`` runs it.

Within each kind the cases alternate between two halves. The constants of the estimates are fitted on the first half.
"""

import os
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise, product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import firedrake as fd
import known_spectra as known
import numpy as np
from known_spectra import Curve, arc, line
from scipy.spatial import ConvexHull

import firedrake_blowup as fb

TURN = 2 * np.pi
COUNT = 12
"""The number of eigenvalues, unless a case's reference has another."""
FIXED = {"boundary": "dirichlet"}
POLYHEDRON = {"curvature": "vertices"}
SPREAD = {"curvature": "spread"}
Arrays = tuple[np.ndarray, np.ndarray]


class Case(NamedTuple):
    """A mesh, the spectrum of the surface that it stands for, and how to ask for that."""

    mesh: Callable[[], fd.MeshGeometry]
    exact: Callable[[], np.ndarray]
    tol: float
    options: dict = {}
    metric: Callable[[fd.MeshGeometry], Any] | None = None
    known_to: float = 1e-11
    """The relative error of the reference itself, which is not held against the estimate."""

    def solved(self, count: int, by_default: bool = False) -> fb.Spectrum:
        """Compute the lowest eigenpairs to the case's tolerance, or with none."""
        mesh = self.mesh()
        tol = None if by_default else self.tol
        return fb.bochner_eigenpairs(mesh, count, tol=tol, metric=self.metric and self.metric(mesh), **self.options)


# Profiles of surfaces of revolution


def polyline(*points: tuple) -> list[Curve]:
    return [line(a, b) for a, b in pairwise(points)]


def spheroid(height: float) -> list[Curve]:
    return [lambda t: (np.sin(np.pi * t), -height * np.cos(np.pi * t))]


def lobed(depth: float, lobes: int) -> list[Curve]:
    """The unit sphere, its radius varied by a cosine of the colatitude."""

    def curve(t: np.ndarray) -> tuple:
        radius = 1 + depth * np.cos(lobes * np.pi * t)
        return radius * np.sin(np.pi * t), -radius * np.cos(np.pi * t)

    return [curve]


def bumped(height: float, width: float) -> list[Curve]:
    """The unit sphere with a Gaussian bump at its lower pole, in pieces that resolve the bump."""

    def curve(start: float, end: float, t: np.ndarray) -> tuple:
        angle = start + (end - start) * t
        radius = 1 + height * np.exp(-((2 * np.sin(angle / 2) / width) ** 2))
        return radius * np.sin(angle), -radius * np.cos(angle)

    return [partial(curve, a, b) for a, b in pairwise((0, 6 * width, 1, np.pi))]


def puck(height: float, fillet: float) -> list[Curve]:
    """A cylinder of radius 1 with rounded rims."""
    inner, top = 1 - fillet, height - fillet
    return [
        line((0, 0), (inner, 0)),
        arc((inner, fillet), fillet, -90, 0),
        line((1, fillet), (1, top)),
        arc((inner, top), fillet, 0, 90),
        line((inner, height), (0, height)),
    ]


def can(height: float) -> list[Curve]:
    return polyline((0, 0), (1, 0), (1, height), (0, height))


def chamfered(width: float, degrees: float) -> list[Curve]:
    """A can of height 2 whose upper rim is cut at an angle from its side."""
    return polyline((0, 0), (1, 0), (1, 2 - width / np.tan(np.radians(degrees))), (1 - width, 2), (0, 2))


SPHERE = spheroid(1)
TORUS = [arc((2, 0), 1, 0, 360)]
THIN_TORUS = [arc((3, 0), 0.6, 0, 360)]
HEMISPHERE = [arc((0, 0), 1, -90, 0)]
DISK = polyline((0, 0), (1, 0))
ANNULUS = polyline((0.5, 0), (1, 0))
TUBE = polyline((1, 0), (1, 5))
FRUSTUM = polyline((0.5, 0), (1, 1))
VASE = [lambda t: (1 + 0.3 * np.sin(5 * t), 3 * t)]
CONE = polyline((0, 0), (1, 0), (0, 2))
BLUNT_CONE = polyline((0, 0), (1, 0.2))
SPINDLE = [arc((-0.5, 0), 1, -60, 60)]
BLUNT_SPINDLE = [arc((-np.cos(np.radians(80)), 0), 1, -80, 80)]
DOME = [line((0, 0), (1, 0)), arc((0, 0), 1, 0, 90)]
CAPSULE = [arc((0, 0), 1, -90, 0), line((1, 0), (1, 3)), arc((0, 3), 1, 0, 90)]
WASHER = polyline((1, 0), (2, 0), (2, 0.3), (1, 0.3), (1, 0))
PIPE = polyline((0.8, 0), (1, 0), (1, 4), (0.8, 4), (0.8, 0))
SHAFT = polyline((0, 0), (1, 0), (1, 1), (0.5, 1), (0.5, 4), (0, 4))
CUP = polyline((0, 0), (1, 0), (1.3, 2), (1.2, 2), (0.9, 0.2), (0, 0.2))


# Meshes of those surfaces


def _swept(curve: Curve, t: np.ndarray, angles: np.ndarray) -> np.ndarray:
    r, z, angles = np.broadcast_arrays(*curve(t), angles)
    return np.stack([r * np.cos(angles), r * np.sin(angles), z], axis=-1)


def _stitched(profile: Sequence[Curve], rings: list[tuple[np.ndarray, np.ndarray]]) -> Arrays:
    """Join consecutive rings, each given by its ascending angles and its points. A ring of one point is a pole."""
    closed = np.allclose(profile[0](0.0), profile[-1](1.0))
    rings = rings[: len(rings) - closed]
    starts = np.cumsum([0, *(len(angles) for angles, _ in rings)])
    faces = []
    for a in range(len(rings) - (not closed)):
        pair = a, (a + 1) % len(rings)
        sizes = [len(rings[ring][0]) for ring in pair]
        # Walk around both rings, always along the side whose middle comes first.
        middles = [rings[ring][0] + np.diff(rings[ring][0], append=rings[ring][0][0] + TURN) / 2 for ring in pair]
        at = [0, 0]
        for side in np.repeat([0, 1], sizes)[np.argsort(np.concatenate(middles), kind="stable")]:
            lower, upper = (starts[ring] + i % size for ring, i, size in zip(pair, at, sizes))
            at[side] += 1
            if sizes[side] > 1:
                faces.append((lower, starts[pair[side]] + at[side] % sizes[side], upper))
    return np.concatenate([points for _, points in rings]), np.array(faces)


def scan(profile: Sequence[Curve], cells: int, noise: float = 0) -> Arrays:
    """Sample a surface of revolution evenly but at random, with vertices along its creases.

    :arg cells: about how many triangles to make.
    :arg noise: the standard deviation of each coordinate, in edge lengths.
    """
    random = np.random.default_rng(cells)
    t = np.linspace(0, 1, 400)
    points = np.array([np.broadcast_arrays(*curve(t)) for curve in profile])  # (pieces, 2, t)
    steps = np.linalg.norm(np.diff(points), axis=1)
    edge = np.sqrt(TURN * np.sum(points[:, 0, 1:] * steps) / cells / 0.43)
    rings = []
    for curve, lengths in zip(profile, np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])):
        rows = max(round(lengths[-1] / edge / 0.87), 1)
        for row in range(bool(rings), rows + 1):
            radius = curve(np.interp(row / rows * lengths[-1], lengths, t))[0]
            size = max(round(TURN * radius / edge), 5) if radius > 1e-9 else 1
            angles = TURN * (np.arange(size) + random.random() + random.uniform(-0.2, 0.2, size)) / size
            shifts = random.uniform(-0.2, 0.2, size) * (0 < row < rows)
            rings.append((angles, _swept(curve, np.interp((row + shifts) / rows * lengths[-1], lengths, t), angles)))
    vertices, faces = _stitched(profile, rings)
    return vertices + noise * edge * random.standard_normal(vertices.shape), faces


def lathed(profile: Sequence[Curve], sides: int, noise: float = 0) -> Arrays:
    """Tessellate a surface of revolution as a CAD program does, in single precision.

    There are vertices only where the profile ends or bends, and none inside a flat cap.

    :arg sides: how many edges a full circle gets.
    :arg noise: the standard deviation of each coordinate.
    """
    angles = TURN * np.arange(sides) / sides
    rings = []
    for curve in profile:
        r, z = np.broadcast_arrays(*curve(np.linspace(0, 1, 400)))
        turn = abs(np.diff(np.unwrap(np.arctan2(np.diff(z), np.diff(r))))).sum()
        for t in np.linspace(0, 1, max(int(np.ceil(turn / TURN * sides - 1e-6)), 1) + 1)[bool(rings) :]:
            around = angles if abs(curve(t)[0]) > 1e-9 else angles[:1]
            rings.append((around, _swept(curve, t, around)))
    caps = [end for end, next_to in ((0, 1), (-1, -2)) if _is_flat_cap(rings[end][1], rings[next_to][1])]
    vertices, faces = _stitched(profile, rings[int(0 in caps) : len(rings) - (-1 in caps)])
    zigzag = np.column_stack([np.arange(sides), np.arange(sides)[::-1]]).ravel()[:sides]
    strip = np.sort(np.lib.stride_tricks.sliding_window_view(zigzag, 3))
    faces = np.vstack([faces, *(strip + len(vertices) - sides if end else strip[:, ::-1] for end in caps)])
    vertices = vertices + noise * np.random.default_rng(sides).standard_normal(vertices.shape)
    return vertices.astype(np.float32).astype(float), faces


def _is_flat_cap(end: np.ndarray, next_to: np.ndarray) -> bool:
    return len(end) == 1 and bool(np.allclose(end[0, 2], next_to[:, 2]))


def revolved(profile: Sequence[Curve], mesh: Callable, tol: float, count: int = COUNT, **options: Any) -> Case:
    """A mesh of a surface of revolution, against the spectrum from separating the variables."""
    fixed = options.get("boundary") == "dirichlet"
    exact = partial(known.revolution, count, *profile, fixed=fixed, symmetry=options.get("symmetry", 1))
    return Case(mesh, exact, tol, options, known_to=1e-9)


def formula(profile: Sequence[Curve], tol: float, **options: Any) -> Case:
    def mesh() -> fd.MeshGeometry:
        return fb.parametric_mesh(lambda t, v: tuple(np.moveaxis(_swept(*profile, t, v), -1, 0)), (0, 1), (0, TURN))

    return revolved(profile, mesh, tol, **options)


def scanned(profile: Sequence[Curve], cells: int, noise: float = 0, **options: Any) -> Case:
    return revolved(profile, lambda: fb.surface_mesh(*scan(profile, cells, noise)), 3e-3, **options)


def fitted(profile: Sequence[Curve], cells: int, noise: float = 0, **options: Any) -> Case:
    tol = 1e-3 if noise else 1e-4
    return revolved(profile, lambda: fb.surface_mesh(*scan(profile, cells, noise), smooth=True), tol, **options)


def machined(profile: Sequence[Curve], sides: int, noise: float = 0, smooth: bool = False, **options: Any) -> Case:
    return revolved(profile, lambda: fb.surface_mesh(*lathed(profile, sides, noise), smooth=smooth), 3e-3, **options)


def wrinkled(depth: float, waves: float, cells: int) -> Case:
    """A scan of a sphere with wrinkles, whose curvature is far above the eigenvalues, as a brain's is.

    The reference is the project's own, on the exact shape.
    """

    def project(x: np.ndarray) -> np.ndarray:
        x = x / np.linalg.norm(x, axis=-1, keepdims=True)
        return x * (1 + depth * np.sin(waves * x + (1, 2, 3)).prod(axis=-1, keepdims=True))

    def exact() -> np.ndarray:
        vertices, faces = scan(SPHERE, 500)
        return _own_reference(fb.surface_mesh(vertices, faces, 2, project), 1e-3)

    def mesh() -> fd.MeshGeometry:
        vertices, faces = scan(SPHERE, cells)
        return fb.surface_mesh(project(vertices), faces)

    return Case(mesh, exact, 1e-2, known_to=0)


def _own_reference(mesh: fd.MeshGeometry, tol: float) -> np.ndarray:
    spectrum = fb.bochner_eigenpairs(mesh, COUNT, tol=tol)
    assert spectrum.shortfall is None
    return spectrum.eigenvalues


def by_lengths(profile: Sequence[Curve], cells: int) -> Case:
    def mesh() -> fd.MeshGeometry:
        vertices, faces = scan(profile, cells)
        return fb.intrinsic_mesh(
            faces, np.linalg.norm(vertices[faces[:, [1, 2, 0]]] - vertices[faces[:, [2, 0, 1]]], axis=2)
        )

    return revolved(profile, mesh, 3e-3)


def curved_cells(refinement: int, degree: int) -> Case:
    """Firedrake's own sphere, whose curved cells interpolate."""
    return revolved(SPHERE, lambda: fd.UnitIcosahedralSphereMesh(refinement, degree=degree), 1e-5)


def with_metric(radius: Callable, breaks: Sequence[float], tol: float, boundary: str = "dirichlet") -> Case:
    """The graph r = radius(z) for z in [0, 1], as a metric on a periodic strip.

    :arg radius: takes z, and the module whose functions to use on it, and the sign of z less the first break.
    :arg breaks: the heights at which the reference starts a new piece.
    """

    def piece(start: float, end: float, t: np.ndarray) -> tuple:
        z = start + (end - start) * t
        return radius(z, np, np.sign(start - breaks[0] + 1e-12)), z

    def metric(mesh: fd.MeshGeometry) -> Any:
        z = fd.SpatialCoordinate(mesh)[1]
        r = radius(z, fd, fd.conditional(z < breaks[0], -1, 1))
        return fd.as_matrix([[(TURN * r) ** 2, 0], [0, 1 + r.dx(1) ** 2]])

    profile = [partial(piece, a, b) for a, b in pairwise((0, *breaks, 1))]
    mesh = partial(fd.PeriodicRectangleMesh, 6, 4, 1, 1, direction="x")
    return revolved(profile, mesh, tol, boundary=boundary)._replace(metric=metric)


def bump_between_samples(height: float, width: float, centre: tuple) -> Case:
    """The sphere with a bump, parametrised so that the bump is nowhere near a pole."""

    def shape(t: np.ndarray, v: np.ndarray) -> tuple:
        x = _swept(*SPHERE, t, v)
        radius = 1 + height * np.exp(-np.sum((x - centre) ** 2, axis=-1) / width**2)
        return tuple(radius * np.moveaxis(x, -1, 0))

    return revolved(bumped(height, width), lambda: fb.parametric_mesh(shape, (0, 1), (0, TURN)), 1e-3)


def ridged(height: float, width: float, latitude: float) -> Case:
    """The sphere with a narrow Gaussian ridge along a circle of latitude, which lies across the cells."""

    def curve(start: float, end: float, t: np.ndarray) -> tuple:
        angle = start + (end - start) * t
        radius = 1 + height * np.exp(-(((angle - latitude) / width) ** 2))
        return radius * np.sin(angle), -radius * np.cos(angle)

    breaks = 0, *(latitude + width * np.array([-6, -2, 0, 2, 6])), np.pi
    case = formula([partial(curve, 0, np.pi)], 1e-3)
    return revolved([partial(curve, a, b) for a, b in pairwise(breaks)], case.mesh, 1e-3)


def level_set(height: float, tol: float) -> Case:
    def mesh() -> fd.MeshGeometry:
        return fb.level_set_mesh(lambda x, y, z: x * x + y * y + (z / height) ** 2 - 1, 1.5 * max(height, 1))

    return revolved(spheroid(height), mesh, tol)


# Polyhedra and flat surfaces


def hull(points: Any) -> fd.MeshGeometry:
    points = np.array(points, dtype=float)
    faces = ConvexHull(points).simplices
    outwards = np.linalg.det(points[faces] - points.mean(axis=0)) > 0
    return fb.surface_mesh(points, np.where(outwards[:, None], faces, faces[:, ::-1]))


def disphenoid(x: float, y: float, z: float, tol: float) -> Case:
    """The tetrahedron on alternate corners of a box."""
    a, b = np.hypot(x, y), np.hypot(x, z)
    exact = partial(known.disphenoid, COUNT, (a, 0), (x * x / a, np.sqrt(b * b - (x * x / a) ** 2)))
    return Case(lambda: hull([(0, 0, 0), (x, y, 0), (x, 0, z), (0, y, z)]), exact, tol, POLYHEDRON)


def geodesic_spindle(share: float, tol: float) -> Case:
    faces = [face for i in range(4) for face in ((4, i, (i + 1) % 4), (5, (i + 1) % 4, i))]
    lengths = np.tile(np.pi / 2 * np.array([share, 1, 1]), (8, 1))
    mesh = partial(fb.intrinsic_mesh, faces, lengths, gauss_curvature=1)
    return Case(mesh, partial(known.spindle, 16, share), tol, POLYHEDRON)


def l_shape() -> fd.MeshGeometry:
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1)]
    return fb.surface_mesh(points, [(0, i, i + 1) for i in range(1, 7)])


def sector(angle: float, tol: float) -> Case:
    mesh = partial(fb.parametric_mesh, lambda r, v: (r * np.cos(v), r * np.sin(v), 0 * r), (0, 1), (0, angle))
    return Case(mesh, partial(known.sector, COUNT, angle), tol, FIXED)


def builtin(name: str, exact: Callable[[], np.ndarray], tol: float, **options: Any) -> Case:
    return Case(partial(fb.builtin_mesh, name, 0), exact, tol, options)


# Parts that OpenCASCADE builds and tessellates, through Gmsh


@cache
def _folder() -> TemporaryDirectory:
    return TemporaryDirectory()


@cache
def exported(build: Callable[[Any], Any], degrees: float = 20) -> Path:
    """Write a solid as STEP and as STL, with an angular deflection in degrees. The path has no suffix."""
    import gmsh

    path = Path(_folder().name) / f"{build.__name__}_{degrees:.0f}"
    stdout = os.dup(1)
    gmsh.initialize(interruptible=False)
    try:
        with open(os.devnull, "w") as nowhere:  # OpenCASCADE prints statistics
            os.dup2(nowhere.fileno(), 1)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.StlAngularDeflection", 2 * np.radians(degrees))
        gmsh.option.setNumber("Mesh.StlLinearDeflection", 1)
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(f"{path}.step")
        gmsh.model.mesh.importStl()
        gmsh.write(f"{path}.stl")
    finally:
        gmsh.finalize()
        os.dup2(stdout, 1)
        os.close(stdout)
    return path


def cylinder(occ: Any) -> None:
    occ.addCylinder(0, 0, 0, 0, 0, 3, 1)


def pointed_cone(occ: Any) -> None:
    occ.addCone(0, 0, 0, 0, 0, 2, 1, 0)


def drilled_plate(occ: Any) -> None:
    occ.cut([(3, occ.addBox(0, 0, 0, 4, 3, 0.5))], [(3, occ.addCylinder(1.3, 1.4, -1, 0, 0, 3, 0.7))])


def rounded_block(occ: Any) -> None:
    block = occ.addBox(0, 0, 0, 3, 2, 1.5)
    occ.fillet([block], [tag for _, tag in occ.getEntities(1)], [0.4])


def crossed_pipes(occ: Any) -> None:
    occ.fuse([(3, occ.addCylinder(-2, 0, 0, 4, 0, 0, 1))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 2, 0.7))])


def flattened_pin(occ: Any) -> None:
    occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 1))], [(3, occ.addBox(0.6, -2, 1.5, 2, 4, 2))])


def mitred_block(occ: Any) -> None:
    block = occ.addBox(0, 0, 0, 3, 2, 1)
    occ.fillet([block], [tag for _, tag in occ.getEntitiesInBoundingBox(-1, -1, 0.9, 4, 3, 2, 1)], [0.3])


def _outline(occ: Any, points: Sequence[tuple], curved: int = 0) -> int:
    """A closed wire through ``points``. A spline joins the first ``curved`` of them, and lines join the rest."""
    tags = [occ.addPoint(*point) for point in points]
    lines = [occ.addLine(a, b) for a, b in pairwise([*tags[max(curved - 1, 0) :], tags[0]])]
    return occ.addWire([occ.addSpline(tags[:curved]), *lines] if curved else lines)


def _turned(occ: Any, profile: Sequence[tuple]) -> None:
    """Revolve a spline through the points (r, z) about the z axis, with flat caps."""
    axis = [(0, 0, z) for r, z in (profile[-1], profile[0]) if r]
    face = occ.addPlaneSurface([_outline(occ, [*((r, 0, z) for r, z in profile), *axis], len(profile))])
    occ.revolve([(2, face)], 0, 0, 0, 0, 0, 1, TURN)
    occ.remove([(2, face)])


def spline_vase(occ: Any) -> None:
    _turned(occ, [(0.6, 0), (1.1, 1), (0.5, 2.8), (1.2, 4.2)])


def spline_knob(occ: Any) -> None:
    _turned(occ, [(1.2, 0), (0.7, 0.6), (0.5, 1.6), (0.9, 2.5), (0.6, 3.2)])


def _to_round(occ: Any, corners: np.ndarray, centre: complex, radius: float, height: float) -> None:
    """Loft a polygon, with ``corners`` x + iy, to a circle above it. Each side becomes an arc."""
    middle = occ.addPoint(centre.real, centre.imag, height)
    ends = [occ.addPoint(c.real, c.imag, height) for c in centre + radius * corners / abs(corners)]
    circle = occ.addWire([occ.addCircleArc(a, middle, b) for a, b in pairwise([*ends, ends[0]])])
    occ.addThruSections([_outline(occ, [(c.real, c.imag, 0) for c in corners]), circle])


def square_to_round(occ: Any) -> None:
    _to_round(occ, 2 * 1j ** np.arange(4), 0, 1, 2.5)


def pentagon_to_round(occ: Any) -> None:
    _to_round(occ, 1.6 * np.exp(1j * TURN * np.arange(5) / 5), 0.3, 0.8, 2)


def twisted_bar(occ: Any) -> None:
    corners = np.array([1 + 0.6j, -1 + 0.6j, -1 - 0.6j, 1 - 0.6j])
    sections = [[(c.real, c.imag, z) for c in corners * np.exp(0.25j * z)] for z in (0, 2, 4, 6)]
    occ.addThruSections([_outline(occ, section) for section in sections])


def bored_ball(occ: Any) -> None:
    occ.cut([(3, occ.addSphere(0, 0, 0, 1))], [(3, occ.addCylinder(0, 0, -2, 0, 0, 4, 0.4))])


def step_file(build: Callable[[Any], None], profile: Sequence[Curve]) -> Case:
    return revolved(profile, lambda: fb.load_surface(f"{exported(build)}.step"), 1e-4)


def own_step_file(build: Callable[[Any], None]) -> Case:
    """The reference is the project's own, to a far smaller tolerance."""

    def mesh() -> fd.MeshGeometry:
        return fb.load_surface(f"{exported(build)}.step")

    return Case(mesh, lambda: _own_reference(mesh(), 2e-5), 1e-3, known_to=0)


def stl_file(build: Callable[[Any], None], degrees: float = 20) -> Case:
    """The reference is the project's own: it solves the STEP file, by a path that takes no normals."""

    def exact() -> np.ndarray:
        return _own_reference(fb.load_surface(f"{exported(build)}.step"), 5e-4)

    return Case(lambda: fb.load_surface(f"{exported(build, degrees)}.stl"), exact, 3e-3, known_to=0)


WAVES = np.arange(40)
KINDS: dict[str, dict[str, Case]] = {
    "formula": {
        "sphere": builtin("sphere", partial(known.sphere, 30), 1e-8),
        "torus": builtin("torus", partial(known.torus, COUNT), 1e-8),
        "disk, fixed": builtin("disk", partial(known.disk, 20), 1e-6, **FIXED),
        "sphere, crosses": builtin("sphere", partial(known.sphere, 20, 4), 1e-4, symmetry=4),
        "oblate spheroid": formula(spheroid(0.4), 1e-5),
        "vase": formula(VASE, 1e-6),
        "blunt cone, fixed": formula(BLUNT_CONE, 1e-4, **FIXED),
        "spindle": formula(SPINDLE, 1e-4),
        "level set of a sphere": level_set(1, 1e-3),
        "level set of a spheroid": level_set(2, 1e-4),
        "sphere with a bump": bump_between_samples(0.01, 0.01, (0.6, 0.64, 0.48)),
        "sphere with a dent": bump_between_samples(-0.01, 0.03, (-0.36, 0.48, 0.8)),
        "sphere with a ridge": ridged(0.001, 0.004, 1.1),
        "sphere with a groove": ridged(-0.002, 0.006, 2),
        "sector of 100 degrees, fixed": sector(np.radians(100), 1e-5),
        "sector of 300 degrees, fixed": sector(np.radians(300), 1e-4),
    },
    "polyhedron": {
        "cube": Case(partial(hull, list(product((0, 1), repeat=3))), lambda: known.CUBE, 1e-4, POLYHEDRON),
        "L-shape, fixed": Case(l_shape, lambda: known.L_SHAPE, 1e-6, FIXED),
        "regular tetrahedron": disphenoid(1, 1, 1, 1e-6),
        "disphenoid": disphenoid(1, 1.5, 2.5, 1e-3),
        "strip, one end fixed": Case(
            partial(fd.RectangleMesh, 2, 4, 10, 1),
            partial(known.product_of, 24, (WAVES + 0.5) * np.pi / 10, WAVES * np.pi),
            1e-3,
            {"boundary": 1},
        ),
        "Klein bottle": builtin("klein", partial(known.klein_bottle, 15), 1e-6),
    },
    "metric": {
        "Bolza surface": builtin("bolza", lambda: known.BOLZA, 1e-4),
        "cones of 356 degrees": geodesic_spindle(0.99, 1e-6),
        "cones of 540 degrees": geodesic_spindle(1.5, 1e-2),
        "waist": with_metric(lambda z, ops, _: 0.4 + 0.1 * ops.cos(7 * z), [0.5], 1e-5),
        "ridge": with_metric(lambda z, ops, _: 0.4 + 0.01 * ops.exp(-(((z - 0.6) / 0.02) ** 2)), [0.5, 0.7], 1e-3),
        "kink": with_metric(lambda z, _, sign: 0.3 + 0.5 * sign * (z - 0.37), [0.37], 1e-3),
        "kink, free": with_metric(lambda z, _, sign: 0.3 + 0.5 * sign * (z - 0.37), [0.37], 1e-2, "free"),
        "keel, free": with_metric(lambda z, _, sign: 0.7 - 0.25 * sign * (z - 0.61), [0.61], 1e-2, "free"),
    },
    "STEP": {
        "cylinder": step_file(cylinder, can(3)),
        "cone": step_file(pointed_cone, CONE),
        "drilled plate": own_step_file(drilled_plate),
        "flattened pin": own_step_file(flattened_pin),
        "crossed pipes": own_step_file(crossed_pipes),
        "mitred fillets": own_step_file(mitred_block),
    },
    "scan": {
        "sphere": scanned(SPHERE, 300),
        "prolate spheroid": scanned(spheroid(2.5), 500),
        "torus": scanned(TORUS, 600),
        "thin torus": scanned(THIN_TORUS, 900),
        "peanut": scanned(lobed(0.4, 2), 800),
        "lobed sphere": scanned(lobed(0.15, 5), 800),
        "hemisphere, fixed": scanned(HEMISPHERE, 200, **FIXED),
        "vase": scanned(VASE, 500),
        "frustum": scanned(FRUSTUM, 300),
        "annulus, fixed": scanned(ANNULUS, 200, **FIXED),
        "disk, fixed": scanned(DISK, 150, **FIXED),
        "spindle": scanned(SPINDLE, 400),
        "dome": scanned(DOME, 400, **SPREAD),
        "cone": scanned(CONE, 400, **SPREAD),
        "oblate spheroid, crosses": scanned(spheroid(0.5), 500, symmetry=4),
        "capsule, lines": scanned(CAPSULE, 500, symmetry=2),
        "sphere, noise 10%": scanned(SPHERE, 600, 0.1),
        "torus, noise 5%": scanned(TORUS, 700, 0.05),
        "capsule, noise 3%": scanned(CAPSULE, 600, 0.03),
        "peanut, noise 12%": scanned(lobed(0.3, 2), 500, 0.12),
        "tube, fixed, noise 5%": scanned(TUBE, 400, 0.05, **FIXED),
        "hemisphere, noise 2%": scanned(HEMISPHERE, 400, 0.02),
        "edge lengths of a spheroid": by_lengths(spheroid(0.6), 300),
        "edge lengths of a torus": by_lengths(TORUS, 400),
        "quadratic cells": curved_cells(1, 2),
        "cubic cells": curved_cells(1, 3),
        "two rings of a cylinder": machined(can(4), 24, **SPREAD),
        "two rings of a rod": machined(can(30), 16, **SPREAD),
        "wrinkled sphere": wrinkled(0.25, 7, 2000),
        "deeply wrinkled sphere": wrinkled(0.35, 6, 1200),
        "sphere, 60 modes": scanned(SPHERE, 400, count=60),
        "spheroid, 60 modes": scanned(spheroid(1.7), 700, count=60),
        "torus, 60 modes": scanned(TORUS, 1500, count=60),
        "vase, fixed, 60 modes": scanned(VASE, 900, count=60, **FIXED),
        "fine peanut": scanned(lobed(0.35, 2), 12_000),
        "fine torus": scanned(THIN_TORUS, 9000),
        "fine capsule, noise 4%": scanned(CAPSULE, 8000, 0.04),
        "fine spheroid, noise 8%": scanned(spheroid(0.7), 6000, 0.08),
        "fine hemisphere": scanned(HEMISPHERE, 5000),
        "fine vase, fixed": scanned(VASE, 7000, **FIXED),
    },
    "smooth": {
        "sphere": fitted(SPHERE, 300),
        "prolate spheroid": fitted(spheroid(2), 500),
        "torus": fitted(TORUS, 800),
        "peanut": fitted(lobed(0.3, 2), 600),
        "vase, fixed": fitted(VASE, 500, **FIXED),
        "hemisphere": fitted(HEMISPHERE, 200),
        "dome": fitted(DOME, 400),
        "frustum, fixed": fitted(FRUSTUM, 250, **FIXED),
        "blunt cone, fixed": fitted(BLUNT_CONE, 200, **FIXED),
        "spindle": fitted(SPINDLE, 400),
        "coarse spheroid": fitted(spheroid(0.8), 120),
        "capsule": fitted(CAPSULE, 400),
        "sphere, noise 0.1%": fitted(SPHERE, 400, 0.001),
        "oblate spheroid, noise 0.3%": fitted(spheroid(0.7), 500, 0.003),
        "tube, fixed, noise 1%": fitted(TUBE, 400, 0.01, **FIXED),
        "torus, noise 1%": fitted(TORUS, 700, 0.01),
        "spheroid, noise 8%": fitted(spheroid(1.3), 400, 0.08),
        "hemisphere, fixed, noise 4%": fitted(HEMISPHERE, 300, 0.04, **FIXED),
        "blunt spindle": fitted(BLUNT_SPINDLE, 500),
        "pointed cone, fixed": fitted(polyline((0, 0), (1, 1.5)), 250, **FIXED),
        "sphere, noise 0.5%": fitted(SPHERE, 320, 0.005),
        "spheroid, noise 2%": fitted(spheroid(1.6), 450, 0.02),
        "disk, fixed, noise 2%": fitted(DISK, 150, 0.02, **FIXED),
        "annulus, fixed": fitted(ANNULUS, 150, **FIXED),
    },
    "CAD mesh": {
        "cylinder": machined(can(4), 32),
        "can": machined(can(1.5), 20),
        "rod": machined(can(60), 16),
        "coin": machined(can(0.1), 24),
        "washer": machined(WASHER, 24),
        "pipe": machined(PIPE, 18),
        "cone": machined(CONE, 24),
        "stepped shaft": machined(SHAFT, 20),
        "puck": machined(puck(1, 0.2), 16),
        "capsule": machined(CAPSULE, 16),
        "chamfer of 30 degrees": machined(chamfered(0.2, 30), 24),
        "chamfer of 20 degrees": machined(chamfered(0.1, 20), 20),
        "cup": machined(CUP, 20),
        "open frustum": machined(FRUSTUM, 32),
        "tube, fixed, smoothed": machined(TUBE, 32, smooth=True, **FIXED),
        "can, smoothed": machined(can(2), 28, smooth=True),
        "can, crosses": machined(can(2), 24, symmetry=4),
        "washer, lines": machined(WASHER, 20, symmetry=2),
        "cylinder, noise 0.002": machined(can(3), 20, 0.002),
        "shaft, noise 0.001": machined(SHAFT, 16, 0.001),
        "drilled plate": stl_file(drilled_plate),
        "rounded block": stl_file(rounded_block),
        "crossed pipes": stl_file(crossed_pipes),
        "flattened pin": stl_file(flattened_pin),
        "mitred fillets": stl_file(mitred_block, 8),
        "knob, from a spline": stl_file(spline_knob),
        "vase, from a spline": stl_file(spline_vase, 10),
        "pentagon to round": stl_file(pentagon_to_round, 10),
        "square to round": stl_file(square_to_round, 15),
        "twisted bar": stl_file(twisted_bar, 8),
        "bored ball": stl_file(bored_ball, 10),
    },
}
CASES = {f"{kind}: {name}": case for kind, cases in KINDS.items() for name, case in cases.items()}
UNSEEN = {f"{kind}: {name}" for kind, cases in KINDS.items() for name in list(cases)[1::2]}
"""The half on which no constant is fitted."""
