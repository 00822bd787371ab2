"""Meshes that are graded towards their corners."""

import firedrake as fd
import numpy as np
import pytest
from helpers import potato, square, unit_cube

import firedrake_blowup as fb
from firedrake_blowup.surface.corners import corner_exponents


def test_a_form_on_the_graded_cube_has_the_full_order(demo):
    (even, graded), (finer_even, finer_graded) = demo("graded_cube", "1", "2", "3")["table"]
    assert np.log2(even[0] / finer_even[0]) < 0.7 and np.log2(graded[0] / finer_graded[0]) > 1.8
    assert finer_graded[1] < 4 * graded[1] and finer_graded[0] < 1.2e-3


def test_the_exponents_of_a_cube():
    connection = fb.surface_of(fb.surface_mesh(*unit_cube())).connection.as_model("vertices")
    for symmetry, exponent in ((1, 1 / 3), (2, 2 / 3), (4, 4 / 3)):
        assert corner_exponents(connection, symmetry) == pytest.approx([exponent] * 8)


def test_only_the_reentrant_corner_of_an_L_is_graded_at_degree_1():
    vertices, faces = square(4, 0)
    mesh = fb.graded_mesh(fb.surface_mesh(vertices, faces[np.any(vertices[faces].mean(axis=1) < 0.5, axis=1)]), 1)
    corners = fb.surface_of(mesh).corners
    sizes, distances = np.ptp(corners, axis=1).max(axis=1), abs(corners - 0.5).max(axis=(1, 2))
    assert sizes.min() < 0.03 and distances[sizes < 0.06].max() < 0.13


def test_a_smooth_surface_stays_and_tags_are_kept():
    assert fb.graded_mesh(fb.surface_mesh(*potato()), 3, curvature="spread").num_cells() == 80
    mesh = fb.graded_mesh(fd.UnitSquareMesh(2, 2), 3, refine=1)
    assert mesh.num_cells() > 32 and fd.assemble(1 * fd.ds(2, domain=mesh)) == pytest.approx(1)
