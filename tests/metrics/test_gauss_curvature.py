"""The distributional curvature, and the holonomy of the operator's connection."""

import firedrake as fd
import numpy as np
import pytest
from cad_meshes import CAN, turned
from helpers import irregular_sphere, lengths_of, orders, potato, unit_cube
from metric_cases import STUDY, cell_curvature, corner_angles, random_regge, rough_square, side_curvature

import firedrake_blowup as fb
from firedrake_blowup.mesh.geometry import VERTICES
from firedrake_blowup.surface.connectivity import NEXT, PREVIOUS

FINE = {"degree": 30}


@pytest.mark.parametrize(
    "name, euler, degree", [*(("disk", 1, degree) for degree in range(4)), ("moebius", 0, 2), ("sphere", 2, 2)]
)
def test_gauss_bonnet_on_random_regge_metrics(name, euler, degree):
    mesh = fb.builtin_mesh(name, 1)
    curvature = fb.gauss_curvature(mesh, 2, random_regge(mesh, degree))
    assert curvature.total + curvature.boundary.dat.data_ro.sum() == pytest.approx(2 * np.pi * euler, abs=1e-10)
    assert abs(curvature.arcs.dat.data_ro).max() > 1e-2


def test_each_part_against_the_classical_formulas():
    mesh, g = rough_square(2)
    curvature, v = fb.gauss_curvature(mesh, 1, g), fd.TestFunction(fd.FunctionSpace(mesh, "CG", 1))
    sides, (angles, vertices) = side_curvature(g, mesh) * v, corner_angles(g, mesh)
    totals, rim = np.bincount(vertices.ravel(), angles.ravel()), fd.assemble(v * fd.ds).dat.data_ro > 1e-9
    for found, exact in (
        (curvature.cells, fd.assemble(cell_curvature(g) * v * fd.dx(**FINE)).dat.data_ro),
        (curvature.edges, fd.assemble((sides("+") + sides("-")) * fd.dS(**FINE)).dat.data_ro),
        (curvature.arcs, ~rim * (2 * np.pi - totals)),
        (curvature.boundary, fd.assemble(sides * fd.ds(**FINE)).dat.data_ro + rim * (np.pi - totals)),
    ):
        assert abs(exact).max() > 1e-2 and abs(found.dat.data_ro - exact).max() < 1e-10


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_lift_of_a_regge_interpolant_has_the_published_order(degree):
    """Gopalakrishnan, Neunteufel, Schoeberl and Wardetzky, arXiv:2401.12734: k + 1 in L2."""
    assert orders([STUDY["curvature_error"](size, degree, degree) for size in (12, 24)]) > degree + 0.7


def test_boundary_values_restore_the_order():
    def errors(size):
        mesh = fd.UnitSquareMesh(size, size)
        x = fd.SpatialCoordinate(mesh)
        g = fd.Function(fd.FunctionSpace(mesh, "Regge", 1)).interpolate(4 / (1 + fd.dot(x, x)) ** 2 * fd.Identity(2))
        return fd.norm(fb.gauss_curvature(mesh, 1, g).lift(1) - 1)

    assert orders([errors(8), errors(16)]) > 1.8


@pytest.mark.quick
def test_a_polyhedron_has_only_arcs_whether_embedded_or_not():
    vertices, faces = potato()
    meshes = fb.surface_mesh(vertices, faces), fb.intrinsic_mesh(faces, lengths_of(vertices, faces))
    embedded, intrinsic = fb.gauss_curvature(meshes[0], 2, curvature="vertices"), fb.gauss_curvature(meshes[1], 2)
    assert not embedded.cells.dat.data_ro.any() and not embedded.edges.dat.data_ro.any()
    assert embedded.total == pytest.approx(4 * np.pi, 1e-13)
    assert np.allclose(embedded.function.dat.data_ro, intrinsic.function.dat.data_ro)


def test_a_sample_has_the_curvature_of_its_surface_however_it_is_refined():
    mesh = fb.surface_mesh(*irregular_sphere(2))
    for level in fb.surface_hierarchy(mesh, 2):
        curvature = fb.gauss_curvature(level)
        assert curvature.total == pytest.approx(4 * np.pi, rel=1e-12) and abs(curvature.arcs.dat.data_ro).max() < 1e-12
        assert np.std(curvature.function.dat.data_ro) < 0.25  # the defects of uneven cells scatter by that much


def test_a_can_has_its_curvature_on_its_rims_and_a_cube_at_its_corners():
    for shape, part in ((turned(CAN, 32), "edges"), (unit_cube(), "arcs")):
        curvature = fb.gauss_curvature(fb.surface_mesh(*shape), curvature="normals")
        assert getattr(curvature, part).dat.data_ro.sum() == pytest.approx(4 * np.pi, rel=1e-9)
        assert abs(curvature.cells.dat.data_ro).max() < 1e-9


@pytest.mark.parametrize("name, value", [("bolza", -1), ("projective-plane", 1)])
def test_geodesic_triangles_have_only_cells(name, value):
    curvature = fb.gauss_curvature(fb.builtin_mesh(name, 0, 2), 3)
    assert max(abs(part.dat.data_ro).max() for part in (curvature.edges, curvature.arcs, curvature.boundary)) < 1e-12
    assert np.allclose(curvature.function.dat.data_ro, value, rtol=0, atol=1e-10)


def test_curved_cells_in_space():
    mesh = fb.builtin_mesh("torus", 2, 4)
    x, y, _ = fd.SpatialCoordinate(mesh)
    K = fb.gauss_curvature(mesh, 3).function
    assert (
        abs(
            K.dat.data_ro - fd.Function(K.function_space()).interpolate(1 - 2 / fd.sqrt(x * x + y * y)).dat.data_ro
        ).max()
        < 5e-3
    )


def test_a_smooth_metric_has_no_edges_or_arcs():
    mesh, g, exact = STUDY["torus"](8, None)
    curvature = fb.gauss_curvature(mesh, 3, g)
    assert max(abs(part.dat.data_ro).max() for part in (curvature.edges, curvature.arcs)) < 1e-10
    assert fd.assemble(fd.action(curvature.functional, curvature.function)) == pytest.approx(
        8 * np.pi**2 * (2 / 3**0.5 - 1), 1e-5
    )


def holonomy(space, patch, spread):
    """The turn of a vector that the operator's connection and gluing carry once around a patch, just inside its rim.

    Each cell adds its share in its own orientation. A mirrored cell sees both the path and the turn reversed.
    """
    geometry, (t, weights) = space.geometry, np.polynomial.legendre.leggauss(20)
    edges, vertices = space.nodes[:, space.edge_nodes[:, 0]], geometry.vertices.numbers
    on_rim = patch[:, None] & (np.bincount(edges[patch].ravel(), minlength=edges.max() + 1)[edges] == 1)
    at_rim = patch[:, None] & np.isin(vertices, [vertices[:, ends][on_rim] for ends in (NEXT, PREVIOUS)])
    angle = np.zeros(len(patch))
    for i, (start, side) in enumerate(zip(VERTICES[NEXT], VERTICES[PREVIOUS] - VERTICES[NEXT])):
        angle -= on_rim[:, i] * (geometry.connection(start + (t[:, None] + 1) / 2 * side) @ side @ weights / 2)
        # Around a vertex of the rim, the path crosses the patch's inner edges there, from one frame to the next.
        for port, edge in zip(space.corner_nodes[i], sorted({0, 1, 2} - {i})):
            leaves = 1 if edge == PREVIOUS[i] else -1
            angle -= leaves * (at_rim[:, i] & ~on_rim[:, edge]) * np.angle(space.phases[:, port])
    angle += spread * np.sum(at_rim * space.defect_shares, axis=1)  # the path runs against the arcs
    return angle.sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_holonomy_around_a_patch_is_the_curvature_inside(seed):
    mesh, g = rough_square(2)
    space, inside = fb.TangentSpace(mesh, metric=g), fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    patch = inside.dat.data_wo[:] = np.random.default_rng(seed).random(mesh.cell_set.size) < 0.8
    sides, (angles, vertices) = side_curvature(g, mesh), corner_angles(g, mesh)
    between = inside("+") * inside("-") * (sides("+") + sides("-"))
    smooth = fd.assemble(inside * cell_curvature(g) * fd.dx(**FINE) + between * fd.dS(**FINE))
    enclosed = np.unique(vertices[space.inner_corners & ~np.isin(vertices, vertices[~patch])])
    defects = 2 * np.pi - np.bincount(vertices.ravel(), angles.ravel())
    for spread, exact in ((False, smooth + defects[enclosed].sum()), (True, smooth + space.defect_shares[patch].sum())):
        assert abs(np.exp(1j * holonomy(space, patch, spread)) - np.exp(1j * exact)) < 1e-10
