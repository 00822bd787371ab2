"""The tangent tensors bQ and bTT, in forms written by hand."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from firedrake import dot, inner, outer
from helpers import eigenvalues, irregular_sphere, obj, potato, run_json, shuffled, square, unit
from scipy.linalg import eigh
from test_connection import bochner_forms, largest, random_function, torus_chart

import firedrake_blowup as fb


def spectrum(nabla, family, count, degree=1):
    forms = bochner_forms(nabla, fd.FunctionSpace(nabla.mesh, family, degree))
    return eigh(*(fd.assemble(form).M.values for form in forms), eigvals_only=True, subset_by_index=(0, count - 1))


@pytest.mark.quick
def test_q_tensors_have_the_spectrum_of_symmetry_two(demo, tmp_path):
    (tmp_path / "model.obj").write_text(obj(*shuffled(*potato())))
    assert demo("tensor_fields", "file", "model.obj", "1")["errors"].max() < 1e-9


def test_they_follow_the_curvature_model():
    """The operator of the normals has other shape functions, so the two are compared by their limits."""
    mesh = fb.surface_mesh(*irregular_sphere(1))
    models = "spread", "normals"
    found = np.array([spectrum(fb.Connection(mesh, model), "bQ", 4) for model in models])
    limits = np.array([eigenvalues(mesh, 4, degree=5, curvature=model, symmetry=2) for model in models])
    assert np.allclose(found, limits, rtol=0.03, atol=0)
    assert np.allclose(found[0] - found[1], limits[0] - limits[1], rtol=0.1, atol=0)


def test_the_spectrum_of_the_sphere_and_the_order_of_a_manufactured_solution(demo):
    coarse, fine = (demo("tensor_fields", "spectrum", "bQ", "1", refine)["errors"].max() for refine in "23")
    assert coarse / fine > 3.8 and fine < 0.02
    assert demo("tensor_fields", "orders", "bQ", "1", "3")["orders"][-1] > 1.95


def test_a_nematic_shell_has_its_defects_at_the_corners_of_a_tetrahedron(demo, tmp_path):
    result = demo("nematic_shell", "2", "0.3")
    assert [defect.index for defect in result["defects"]] == [0.5] * 4
    assert abs(result["angles"] - 109.47).max() < 8 and (tmp_path / "nematic_shell.png").exists()


def test_a_tensor_is_a_q_tensor_and_two_scalars():
    """Interpolation takes the symmetric traceless part. The trace and the skew part do not feel the connection."""
    mesh = fb.surface_mesh(*shuffled(*potato(0)))
    nabla, T = fb.Connection(mesh, "spread"), random_function(fd.FunctionSpace(mesh, "bTT", 1))
    Q = fd.Function(fd.FunctionSpace(mesh, "bQ", 1)).interpolate(T)
    tt, tn, nt, nn = T.dat.data.reshape(-1, 4).T
    assert np.allclose(Q.dat.data.reshape(-1, 2).T, [(tt - nn) / 2, (tn + nt) / 2], rtol=0, atol=1e-12)
    trace, skew = (fd.Function(fd.FunctionSpace(mesh, "bP", 1), val=part / 2**0.5) for part in (tt + nn, tn - nt))
    whole, *parts = (fd.assemble(inner(nabla.grad(f), nabla.grad(f)) * fd.dx) for f in (T, Q, trace, skew))
    assert whole == pytest.approx(sum(parts), rel=1e-9)


def test_q_tensors_are_tangent_symmetric_and_traceless_on_curved_cells():
    mesh = fb.surface_mesh(*shuffled(*irregular_sphere(0)), geometry_degree=2, project=unit)
    V = fd.FunctionSpace(mesh, "bQ", 1)
    Q, J = random_function(V), fd.Jacobian(mesh)
    assert largest(mesh, fd.tr(Q), Q - Q.T, dot(Q, fd.cross(J[:, 0], J[:, 1]))) < 1e-13
    assert np.allclose(fd.Function(V).interpolate(2 * Q).dat.data, 2 * Q.dat.data, rtol=0, atol=1e-12)


def test_components_in_the_edge_frames_agree_across_every_edge():
    mesh = fb.surface_mesh(*shuffled(*potato(0)))
    T, n = random_function(fd.FunctionSpace(mesh, "bTT", 1)), fd.FacetNormal(mesh)
    frame = fd.as_tensor([fd.cross(fd.CellNormal(mesh), n), n])  # the other cell reverses both rows
    jumps = fd.jump(frame * T * frame.T)
    assert fd.assemble(inner(jumps, jumps) * fd.dS) < 1e-20


def test_the_divergence_integrates_by_parts_on_a_rough_mesh():
    mesh = fb.surface_mesh(*shuffled(*potato(0)))
    nabla, V = fb.Connection(mesh, "spread"), fd.FunctionSpace(mesh, "bTT", 1)
    T, v = random_function(V), random_function(fd.FunctionSpace(mesh, "bT", 1))
    assert abs(fd.assemble((dot(nabla.div(T, exact=True), v) + inner(T, nabla.grad(v))) * nabla.dx(V))) < 1e-8


def test_the_derivatives_on_the_sphere():
    """r = e_z x n is a rotation, and g = grad z has the gradient -z P and the Laplacian -g."""
    mesh = fb.builtin_mesh("sphere", 3, 3)
    nabla, x = fb.Connection(mesh, "vertices"), fd.SpatialCoordinate(mesh)
    r, g, P = fd.as_vector([-x[1], x[0], 0]), fd.as_vector([0, 0, 1]) - x[2] * x, fd.Identity(3) - outer(x, x)
    w = fd.Constant((0.3, -0.5, 0.8))
    leibniz = outer(dot(nabla.grad(r), w), g) - x[2] * outer(r, dot(P, w))
    assert largest(mesh, nabla.grad(P), dot(nabla.grad(outer(r, g)), w) - leibniz) < 1e-3


def test_a_flat_metric_pulled_back_by_a_nonlinear_map():
    """The operators are those of the plane, in the coordinates (s, t) = (x + y^2 / 2, y + x^2 / 4)."""
    mesh = fb.surface_mesh(*square(2))
    x, y = fd.SpatialCoordinate(mesh)
    s, t = x + y * y / 2, y + x * x / 4
    push = fd.as_matrix([[1, y], [x / 2, 1]])
    pull = fd.inv(push)
    nabla = fb.Connection(mesh, metric=dot(push.T, push))
    D = nabla.grad(pull * fd.as_matrix([[s * t, s], [2 * t, 0]]) * push)
    along_s = push * dot(D, pull[:, 0]) * pull - fd.as_matrix([[t, 1], [0, 0]])
    assert largest(mesh, along_s, nabla.inner(D, D) - (t * t + s * s + 5)) < 1e-11


def test_q_tensors_need_a_conformal_metric():
    mesh, metric = torus_chart(4)
    Q = fd.Function(fd.FunctionSpace(mesh, "bQ", 1))
    with pytest.raises(ValueError, match="not symmetric in it: use bTT"):
        fb.Connection(mesh, metric=metric).grad(Q)
    jumping = fd.Function(fd.FunctionSpace(mesh, "Regge", 0)).interpolate(metric)
    with pytest.raises(ValueError, match="metric jumps"):
        fb.Connection(mesh, metric=jumping).div(fd.Function(fd.FunctionSpace(mesh, "bTT", 1)))
    assert fb.Connection(mesh, metric=metric[0, 0] * fd.Identity(2)).grad(Q).ufl_shape == (2, 2, 2)
    assert fb.Connection(mesh, metric=fd.as_matrix([[2, 0], [0, 2]])).div(Q).ufl_shape == (2,)


def test_boundary_conditions_in_a_mixed_space():
    """Q is harmonic, and the component that SlipBC leaves free has no normal derivative there."""
    mesh = fd.UnitSquareMesh(2, 2)
    W, (x, y) = fd.FunctionSpace(mesh, "bQ", 1) * fd.FunctionSpace(mesh, "DG", 0), fd.SpatialCoordinate(mesh)
    (Q, p), (R, q), w = fd.TrialFunctions(W), fd.TestFunctions(W), fd.Function(W)
    shift = fd.Constant(0)
    data = fd.as_matrix([[x + shift, x + y], [x + y, -x - shift]])
    exact = fd.Function(W[0]).interpolate(data)
    shift.assign(5)
    bcs = [fd.DirichletBC(W.sub(0), exact, (1, 2)), fb.SlipBC(W.sub(0), fd.Function(W[0]).interpolate(data), (3, 4))]
    fd.solve((inner(fd.grad(Q), fd.grad(R)) + (p - Q[0, 1]) * q) * fd.dx == q * fd.dx, w, bcs)
    assert np.allclose(w.sub(0).dat.data, exact.dat.data, rtol=0, atol=1e-8)
    assert w.sub(1).dat.data.mean() == pytest.approx(2)


def test_slip_fixes_both_shears_of_a_tensor():
    V = fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "bTT", 1)
    T = fd.Function(V).interpolate(fd.Constant([[1, 2], [3, 4]]))
    assert sorted(abs(T.dat.data[fb.SlipBC(V, 0, (1, 3)).nodes]).round(12)) == [2] * 8 + [3] * 8


@pytest.mark.parametrize("family", ["bQ", "bTT"])
def test_the_guards_of_bT_hold(family):
    mesh = fd.TorusMesh(12, 6, 2, 1)
    Q, x = fd.Function(fd.FunctionSpace(mesh, family, 1)), fd.SpatialCoordinate(mesh)
    with pytest.raises(fb.SurfaceError, match="no cell orientations"):
        fd.assemble(inner(Q, Q) * fd.dx)
    mesh.init_cell_orientations(x)
    with pytest.raises(fb.SurfaceError, match="disagree across 24 edges"):
        Q.interpolate(outer(x, x))
    fb.orient(mesh)
    with pytest.raises(NotImplementedError, match=f"basis of {family}"):
        fd.assemble(fd.derivative(inner(Q, Q) * fd.dx, x))
    with pytest.raises(fb.SurfaceError, match="not orientable"):
        fd.assemble(fd.Function(fd.FunctionSpace(fb.builtin_mesh("moebius", 0), family, 1))[0, 0] * fd.dx)


def test_point_values_use_the_orientation_of_their_own_cell():
    mesh = fb.surface_mesh(*shuffled(*irregular_sphere(2)))
    Q = random_function(fd.FunctionSpace(mesh, "bQ", 1))
    centres = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values].mean(axis=1)
    in_cells = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0)).interpolate(Q)
    assert np.allclose(fd.PointEvaluator(mesh, centres).evaluate(Q), in_cells.dat.data, rtol=0, atol=1e-12)


def test_files_hold_a_tensor_and_its_director(tmp_path):
    vertices, faces = shuffled(*square(2))
    mesh = fb.surface_mesh(vertices, faces)
    x = fd.SpatialCoordinate(mesh)
    T = fd.Function(fd.FunctionSpace(mesh, "bTT", 1)).interpolate(fd.as_matrix([[4 + x[0], 3], [5, x[0] - 2]]))

    def exact(points):
        return [[4, 3, 0], [5, -2, 0], [0, 0, 0]] + points[:, 0, None, None] * np.diag([1, 1, 0])

    for suffix in (".vtu", ".npz"):
        fb.write_fields({"T": T}, tmp_path / f"T{suffix}")
    vtu, npz = meshio.read(tmp_path / "T.vtu"), np.load(tmp_path / "T.npz")
    assert np.allclose(vtu.point_data["T"].reshape(-1, 3, 3), exact(vtu.points))
    assert np.allclose(npz["vertex_tensors"][0], exact(vertices))
    assert np.allclose(npz["face_tensors"][0], exact(vertices[faces].mean(axis=1)))
    # The symmetric traceless part [[3, 4], [4, -3]] has the eigenvalue 5 along (2, 1).
    directors = vtu.point_data["T_director"]
    assert np.allclose(directors * np.sign(directors[:, :1]), np.sqrt(5) * np.array([2, 1, 0]))
    with pytest.raises(ValueError, match="draw the vectors separately"):
        fb.plot_fields([T, mesh.coordinates], tmp_path / "T.png")


def test_the_defects_of_a_planar_nematic():
    """The director turns by half a turn around (0.3, 0.4), and back around (0.8, 0.6)."""
    mesh = fb.surface_mesh(*shuffled(*square(12)))
    x = fd.SpatialCoordinate(mesh)
    p, q = x - fd.Constant((0.3, 0.4)), x - fd.Constant((0.8, 0.6))
    a, b = dot(p, q), dot(p, fd.perp(q))  # the complex number p conj(q)
    Q = fd.Function(fd.FunctionSpace(mesh, "bQ", 1)).interpolate(fd.as_matrix([[a, b], [b, -a]]))
    defects = sorted(fb.nematic_defects(Q), key=lambda defect: -defect.index)
    assert [defect.index for defect in defects] == [0.5, -0.5]
    assert np.allclose([defect.position[:2] for defect in defects], [(0.3, 0.4), (0.8, 0.6)], atol=0.07)
    with pytest.raises(ValueError, match="family bQ or bTT"):
        fb.nematic_defects(mesh.coordinates)


def fingerprint(Q):
    """An integral that sees each degree of freedom, and its sign."""
    x = fd.SpatialCoordinate(Q.function_space().mesh())
    return fd.assemble(Q[0, 1] * (x[0] + Q[2, 2]) * fd.dx)


def write_on_ranks():
    mesh = fb.surface_mesh(*shuffled(*potato()))
    Q = random_function(fd.FunctionSpace(mesh, "bQ", 1), mesh.comm.rank)
    with fd.CheckpointFile("Q.h5", "w") as file:
        file.save_function(Q, name="Q")
    fd.PETSc.Sys.Print(fingerprint(Q))


def test_a_checkpoint_from_two_ranks_is_exact_on_one(tmp_path):
    written = run_json(__file__, ranks=2, cwd=tmp_path)
    with fd.CheckpointFile(str(tmp_path / "Q.h5"), "r") as file:
        Q = file.load_function(file.load_mesh(), "Q")
    assert Q.ufl_element() == fd.FiniteElement("bQ", "triangle", 1)
    assert fingerprint(Q) == pytest.approx(written, rel=1e-11)


if __name__ == "__main__":
    write_on_ranks()
