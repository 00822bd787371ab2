"""STEP files: parts against their exact areas and spectra, damaged files, and what the child process keeps apart."""

import gzip
import json
import re
from pathlib import Path

import known_spectra as known
import numpy as np
import pytest
from helpers import ROOT, assert_honest, eigenvalues, run_json
from optional import gmsh, needs_gmsh

import firedrake_blowup as fb
from firedrake_blowup.cli.main import main
from firedrake_blowup.inputs.files.child import child_process
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.mesh.loading import read_file
from firedrake_blowup.surface.triangles import edge_lengths, thickness

CYLINDER = Path(__file__).with_name("data") / "cylinder.step"
"""Of radius 10 and height 40, written by build123d."""
TEXT = CYLINDER.read_text()
PI = np.pi


@pytest.fixture
def write(tmp_path):
    """Starts Gmsh. The function writes the model that ``build`` makes with its OpenCASCADE kernel."""

    def write(build):
        build(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "model.step"))
        return tmp_path / "model.step"

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield write
    gmsh.finalize()


def saved(folder, content, name="a.step"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def area(surface):
    """By a Gauss rule and central differences of the shape, in coordinates that collapse at corner 0, a cone's tip."""
    x, weights = np.polynomial.legendre.leggauss(10)
    s, t = (grid.ravel() for grid in np.meshgrid((x + 1) / 2, (x + 1) / 2))
    cells, step = np.arange(len(surface.faces)), 1e-4

    def points(s, t):
        lam = np.column_stack([1 - s, s * (1 - t), s * t])
        return surface.points(cells, np.broadcast_to(lam, (len(cells), *lam.shape)))

    normals = np.cross(points(s + step, t) - points(s - step, t), points(s, t + step) - points(s, t - step))
    return np.sum(np.linalg.norm(normals, axis=-1) @ np.outer(weights, weights).ravel()) / (4 * step) ** 2


def euler_characteristic(surface):
    return len(surface.vertices) - len(surface.connectivity.edges) + len(surface.faces)


def drilled_block(occ):
    occ.cut([(3, occ.addBox(-1, -1, 0, 2, 2, 1))], [(3, occ.addCylinder(0, 0, -1, 0, 0, 3, 0.5))])


def thin_tube(occ):
    occ.cut([(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 1))], [(3, occ.addCylinder(0, 0, 0, 0, 0, 3, 0.99))])


def tangent_boss(occ):
    """The top of the block has two cusps."""
    occ.fuse([(3, occ.addBox(-3, -2, 0, 6, 4, 1))], [(3, occ.addCylinder(0, 1, 1, 0, 0, 2, 1))])


def small_fillets(occ):
    occ.fillet([occ.addBox(0, 0, 0, 3.02, 2.02, 1.02)], list(range(1, 13)), [0.01])


def spline_prism(occ):
    """Its section is the parabola y = 1 - x^2, as a spline with a very uneven parameter."""
    ends = occ.addPoint(-1, 0, 0), occ.addPoint(1, 0, 0)
    arch = occ.addBSpline([ends[0], occ.addPoint(0, 2, 0), ends[1]], degree=2, weights=[1, 6, 36])
    occ.extrude([(2, occ.addPlaneSurface([occ.addCurveLoop([arch, occ.addLine(*ends[::-1])])]))], 0, 0, 2)


def touching_parts(occ):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.addCylinder(0.5, 0.5, 1, 0, 0, 1, 0.25)


PARTS = {  # the area, the Euler characteristic, and the number of cone points
    drilled_block: (16 + PI / 2, 0, 8),
    thin_tube: (6 * PI * 1.99 + 2 * PI * (1 - 0.99**2), 0, 0),
    tangent_boss: (68 + 4 * PI, 2, 8),
    small_fillets: (22 + 0.12 * PI + 4e-4 * PI, 2, 0),
    spline_prism: (8 / 3 + 4 + 2 * 5**0.5 + np.arcsinh(2), 2, 4),
    touching_parts: (6 + PI / 2 + PI / 8, 4, 8),
}


@needs_gmsh
@pytest.mark.parametrize("build", PARTS)
def test_parts_are_closed_and_have_their_exact_areas(build, write):
    surface = checked_surface(read_file(write(build)))
    exact, characteristic, cones = PARTS[build]
    assert area(surface) == pytest.approx(exact, rel=1e-7)
    assert (euler_characteristic(surface), surface.connection.kept.sum()) == (characteristic, cones)
    assert not len(surface.connectivity.boundary_edges) and not surface.connectivity.clash.any()
    assert np.linalg.det(surface.corners).sum() > 0  # wound outwards
    assert len(surface.faces) < 2500 and np.degrees(surface.geometry.angles.max()) < 141
    if build is small_fillets:
        assert thickness(surface.corners).min() < 0.02  # long along the fillets


@needs_gmsh
@pytest.mark.parametrize(
    "build, exact, tol, known_to",
    [
        (lambda occ: occ.addSphere(0, 0, 0, 1), lambda: known.sphere(6), 1e-6, 1e-13),
        (lambda occ: occ.addBox(0, 0, 0, 1, 1, 1), lambda: known.CUBE[:6], 1e-3, 1e-8),
        (
            lambda occ: occ.addCone(0, 0, 0, 0, 0, 2, 1, 0),
            lambda: known.revolution(4, known.line((0, 0), (1, 0)), known.line((1, 0), (0, 2))),
            1e-4,
            1e-8,
        ),
    ],
    ids=["sphere", "cube", "cone"],
)
def test_spectra_to_a_tolerance(build, exact, tol, known_to, write):
    values = exact()
    assert_honest(fb.bochner_eigenpairs(fb.load_surface(write(build)), len(values), tol=tol), values, tol, known_to)


@needs_gmsh
def test_the_estimate_covers_the_pyramid_that_cells_make_of_a_blunt_tip(write):
    mesh = fb.load_surface(write(lambda occ: occ.addCone(0, 0, 0, 0, 0, 0.3, 1, 0)))
    exact = known.revolution(4, known.line((0, 0), (1, 0)), known.line((1, 0), (0, 0.3)))
    assert_honest(fb.bochner_eigenpairs(mesh, 4, tol=3e-4), exact, 3e-4, 1e-8)


@needs_gmsh
def test_the_cells_at_a_tip_lie_on_the_cone_however_small_they_are_cut(write):
    surface = checked_surface(read_file(write(lambda occ: occ.addCone(0, 0, -2, 0, 0, 2, 1, 0))))
    (cells,) = np.nonzero(surface.connection.kept[surface.faces[:, 0]])
    s, t = np.meshgrid([1e-4, 0.01, 0.7], [0.1, 0.45])
    lam = np.stack([1 - s, s * (1 - t), s * t], axis=-1).reshape(1, -1, 3).repeat(len(cells), axis=0)
    x, y, z = (surface.points(cells, lam) - surface.vertices[surface.connection.kept]).T
    assert len(cells) >= 12 and np.allclose(np.hypot(x, y) / z, -0.5, rtol=1e-7)


@needs_gmsh
def test_cusps_do_not_spoil_the_spectrum(write):
    """A disc touches a square from inside. The file has it and the rest of the square as two faces, to be sewn."""

    def build(occ):
        square = [(2, occ.addRectangle(0, 0, 0, 1, 1))]
        occ.fragment(square, [(2, occ.addDisk(0.5, 0.3, 0, 0.3, 0.3))])

    mesh = fb.load_surface(write(build), repair=True)
    assert eigenvalues(mesh, 2, degree=4, boundary="dirichlet") == pytest.approx(2 * PI**2, rel=1e-6)


@needs_gmsh
def test_repair_keeps_the_tags_of_an_open_model_that_needs_no_sewing(write):
    def build(occ):
        occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
        occ.remove([(3, 1)])
        occ.remove([(2, 2), (2, 3)])

    path = write(build)
    first, second = (read_file(path, repair=repair) for repair in (False, True))
    assert first.edge_tags.keys() == second.edge_tags.keys() and not second.notes
    for tag, edges in first.edge_tags.items():
        heights = first.vertices[edges, 2], second.vertices[second.edge_tags[tag], 2]
        assert np.allclose(*([z.min(), z.max()] for z in heights), rtol=0, atol=1e-12)


@needs_gmsh
def test_faces_and_curves_are_tags_and_the_mesh_size_bounds_the_edges(capfd):
    polygons = read_file(CYLINDER, mesh_size=5)
    surface = checked_surface(polygons)
    assert 3 < edge_lengths(surface.corners).max() <= 5.005
    assert list(polygons.face_tags) == list(polygons.edge_tags) == [1, 2, 3]
    assert np.allclose(abs(surface.corners[surface.triangulation.cell_tags[2], :, 2]), 20)
    assert main(["info", str(CYLINDER), "--mesh-size", "5", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert found["triangles"] == len(surface.faces) and found["area"] == pytest.approx(1000 * PI, rel=1e-6)


@needs_gmsh
def test_a_mesh_size_beyond_the_limit_is_refused_before_any_cell_is_made():
    with pytest.raises(fb.SurfaceError, match="mesh size of 1e-09 mm.*limit of 250,000 cells"):
        fb.load_surface(CYLINDER, mesh_size=1e-9)


@pytest.mark.parametrize("size", [0, -1, np.nan, np.inf, "1"])
def test_a_mesh_size_is_a_positive_length_for_step_files(size):
    with pytest.raises(ValueError, match="positive length"):
        fb.load_surface(CYLINDER, mesh_size=size)
    with pytest.raises(ValueError, match="STEP files only"):
        fb.load_surface(ROOT / "demos" / "cube.obj", mesh_size=1)


@needs_gmsh
def test_encodings_compression_and_units(tmp_path):
    text = TEXT.replace(".MILLI.", ".CENTI.").replace("'Author'", "'Zoë; it''s #999 /* '").replace("\n", "\r\n")
    text = text.replace("DATA;", "DATA;#9000=!A_USERS_OWN('entity');")
    path = saved(tmp_path, gzip.compress(text.encode("utf-16")), "A.STP.gz")
    assert area(checked_surface(read_file(path))) == pytest.approx(1e5 * PI, rel=1e-7)


def with_entities(lines):
    return TEXT.replace("DATA;\n", "DATA;\n" + "".join(f"{line};\n" for line in lines))


def assembly(levels, copies):
    """Each level places the one below so many times."""
    products = [f"#{1000 + level}=PRODUCT_DEFINITION('','',#6,#9)" for level in range(levels + 1)]
    uses = [
        f"#{2000 + copies * level + copy}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#{1000 + level},#{1001 + level},$)"
        for level in range(levels)
        for copy in range(copies)
    ]
    return with_entities(products + uses)


DAMAGED = {
    r"#42 \(PCURVE\) refers to #43, which is missing": TEXT.replace("#43 = PLANE('',#44);", ""),
    "#22, which is missing": TEXT.replace("#22 = VERTEX_POINT('',#23);", ""),
    "truncated": TEXT[:3000],
    "#12 is defined twice": with_entities(["#12=CARTESIAN_POINT('',(1.,0.,0.))"]),
    "'#25=CIRCLE.*is not a STEP entity": TEXT.replace("#26,10.);", "#26,10.)"),
    "several STEP files": TEXT + TEXT,
    "not STEP": 'Printf("ran") > "ran.txt";\n// ISO-10303-21;\n',
    "other files, such as 'bolt.stp'": with_entities(["#999=DOCUMENT_FILE('bolt.stp','',$,#1,'',$)"]),
    "contains itself": with_entities(["#999=NEXT_ASSEMBLY_USAGE_OCCURRENCE('','','',#5,#5,$)"]),
    "places 1,048,576 objects": assembly(40, 2),
    "201 levels": assembly(300, 1),
}
UNBUILDABLE = {
    "Incorrect [Ss]yntax": TEXT.replace("#26,10.);", "#26,,10.~);"),
    "of its 3 faces": TEXT.replace("#43 = PLANE(", "#43 = PLAIN("),
    "mm away from it": TEXT.replace("#27 = CARTESIAN_POINT('',(0.,0.,20.))", "#27 = CARTESIAN_POINT('',(0.,7.,20.))"),
    "has no neighbour along curve": TEXT.replace("(#17,#105,#109)", "(#17,#105)"),
}


@pytest.mark.parametrize("cause", [*DAMAGED, *(pytest.param(cause, marks=needs_gmsh) for cause in UNBUILDABLE)])
def test_a_damaged_file_is_refused_by_name_and_prints_nothing(cause, tmp_path, capfd):
    with pytest.raises(fb.SurfaceError, match=f"a.step: .*{cause}"):
        fb.load_surface(saved(tmp_path, (DAMAGED | UNBUILDABLE)[cause]))
    assert capfd.readouterr().out == ""


@needs_gmsh
def test_the_gmsh_session_of_the_caller_is_neither_used_nor_changed(write):
    gmsh.option.setString("Geometry.OCCTargetUnit", "M")
    gmsh.option.setNumber("Geometry.OCCScaling", 3)
    gmsh.model.occ.addPoint(1, 2, 3)
    gmsh.model.occ.synchronize()
    try:
        assert abs(read_file(CYLINDER).vertices).max() == pytest.approx(20)
        assert gmsh.model.getEntities() == [(0, 1)] and gmsh.option.getString("Geometry.OCCTargetUnit") == "M"
    finally:  # OpenCASCADE would keep the unit for the rest of the process
        gmsh.option.setString("Geometry.OCCTargetUnit", "")


@pytest.mark.parametrize(
    "module, message",
    [
        ("raise OSError('libGLU.so.1: cannot open shared object file')", "libGLU.so.1.*apt install (.*)"),
        ("import os, signal; print('noise'); os.kill(os.getpid(), signal.SIGSEGV)", "stopped.*Segmentation fault"),
    ],
    ids=["missing libraries", "crash"],
)
def test_a_failure_of_the_library_is_a_clear_error(module, message, tmp_path, monkeypatch, capfd):
    saved(tmp_path, module, "gmsh.py")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    script = ROOT / "firedrake_blowup" / "inputs" / "step" / "step_process.py"
    with pytest.raises(fb.SurfaceError, match=message) as error, child_process(script, "Gmsh") as child:
        child.call("load", str(CYLINDER))
    assert capfd.readouterr() == ("", "")
    for advice in re.search(message, str(error.value)).groups():
        listed = re.search(r"gmsh_libraries=\((.*?)\)", (ROOT / "ci" / "steps.sh").read_text(), re.DOTALL)[1]
        assert advice.split() == listed.split()


@needs_gmsh
def test_on_two_ranks(write):
    path = write(lambda occ: occ.addCone(0, 0, 0, 0, 0, 2, 1, 0))
    script = (
        "import sys, firedrake_blowup as fb\n"
        "mesh = fb.load_surface(sys.argv[1])\n"
        "values = fb.bochner_eigenpairs(mesh, 4, degree=2).eigenvalues.tolist()\n"
        "mesh.comm.rank or print(values)"
    )
    assert run_json("-c", script, path, ranks=2) == pytest.approx(eigenvalues(fb.load_surface(path), 4, degree=2))
