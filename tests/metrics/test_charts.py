"""Pictures of surfaces with no embedding."""

import numpy as np
import pytest
from helpers import lengths_of, potato
from matplotlib.image import imread
from metric_cases import torus

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.named.builtin import builtin_surface
from firedrake_blowup.mesh.building import mesh_of
from firedrake_blowup.mesh.geometry import CENTRE
from firedrake_blowup.mesh.metric_geometry import geometry_of
from firedrake_blowup.output.charts import Outline, drawn_frames, drawn_points
from firedrake_blowup.surface.refinement import refined


@pytest.mark.quick
@pytest.mark.parametrize("name, curvature", [("bolza", -1), ("klein-quartic", -1), ("rp2", 1), ("klein", 0)])
def test_a_chart_is_the_conformal_model(name, curvature):
    """A unit vector at w has the length (1 + K |w|^2) / 2 there, and its quarter turn is at a right angle."""
    geometry = geometry_of(mesh_of(refined(builtin_surface(name, 0, 2), 1)))
    points, frames = drawn_points(geometry, CENTRE), drawn_frames(geometry, CENTRE)
    scale = (1 + curvature * np.sum(points**2, axis=-1)) / 2 if curvature else 1
    assert np.allclose(np.linalg.norm(frames.real, axis=-1), scale) and np.allclose(np.sum(frames**2, axis=-1), 0)


@pytest.mark.parametrize("name, sides", [("bolza", 32), ("klein-quartic", 84), ("rp2", 10), ("flat-torus", 16)])
def test_the_outline_is_the_rim_of_the_polygon(name, sides):
    assert len(Outline(fb.builtin_mesh(name, 0)).sides) == sides


def coloured_share(path):
    image = imread(path)
    return np.mean(image[..., 0] - image[..., 2] > 0.1)


def test_the_command_draws_a_fundamental_polygon(tmp_path):
    assert main(["eigs", "bolza", "--refine", "0", "-n", "1", "--plot", str(tmp_path / "bolza.png")]) == 0
    assert 0.15 < coloured_share(tmp_path / "bolza.png") < 0.45


def test_a_metric_is_drawn_on_its_own_chart(tmp_path):
    mesh, g, _ = torus(8, None)
    fb.bochner_eigenpairs(mesh, 1, 1, symmetry=4, metric=g).plot(tmp_path / "torus.png")
    assert coloured_share(tmp_path / "torus.png") > 0.35


def test_edge_lengths_alone_have_no_picture(tmp_path):
    vertices, faces = potato(0)
    with pytest.raises(ValueError, match="pictures need coordinates"):
        fb.bochner_eigenpairs(fb.intrinsic_mesh(faces, lengths_of(vertices, faces)), 1, 1).plot(tmp_path / "none.png")
