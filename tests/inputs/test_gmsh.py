"""Files that Gmsh writes, against what Gmsh itself says of their meshes."""

import numpy as np
import pytest
from helpers import eigenvalues
from optional import gmsh, needs_gmsh
from scipy.optimize import brentq
from scipy.special import j1, y1

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import read_polygons
from firedrake_blowup.inputs.files.gmsh_elements import SHAPES, element_of
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.surface.triangles import areas, edge_lengths

pytestmark = needs_gmsh

VERSIONS = [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]
model = gmsh and gmsh.model
occ = gmsh and gmsh.model.occ


@pytest.fixture
def save(tmp_path):
    """Starts Gmsh. The function meshes the model if that has not been done, and writes it with some options."""

    def save(size=0.4, order=1, version=4.1, name="a.msh", **options):
        for option, value in {"MeshSizeMax": size, "MshFileVersion": version, **options}.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        if not len(model.mesh.getNodes()[0]):
            model.mesh.generate(model.getDimension())
            model.mesh.setOrder(order)
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield save
    gmsh.finalize()


def surface_of(path):
    return checked_surface(read_polygons(path))


def gmsh_area():
    area = 0
    for kind in model.mesh.getElementTypes(2):
        points, weights = model.mesh.getIntegrationPoints(kind, "CompositeGauss24")
        area += np.sum(model.mesh.getJacobians(kind, points)[1].reshape(-1, len(weights)) @ weights)
    return area


def square():
    """Its curves are the bottom, the right, the top and the left."""
    occ.addRectangle(0, 0, 0, 1, 1)
    occ.synchronize()


def moved(x=0, y=0, z=0, angle=0):
    c, s = np.cos(angle), np.sin(angle)
    return [c, -s, 0, x, s, c, 0, y, 0, 0, 1, z, 0, 0, 0, 1]


def test_the_nodes_of_every_face_of_every_element_are_where_gmsh_has_them(save):
    for kind in (kind for shape in SHAPES[2:] for kind in shape.complete + shape.incomplete):
        element = element_of(kind)
        if element.shape is SHAPES[-2] and element.order > 2:  # Gmsh does not describe these prisms
            continue
        _, dimension, order, size, places, _ = model.mesh.getElementProperties(kind)
        assert (element.order, element.size) == (order, size)
        for nodes, corners, reference in element.faces() if order > 1 else ():
            x = places.reshape(-1, dimension)[nodes]
            assert np.allclose(x, x[0] + reference @ (x[[1, corners - 1]] - x[0])), kind


@pytest.mark.parametrize("version, binary", VERSIONS)
@pytest.mark.parametrize("options", [{}, {"SaveParametric": 1}, {"FirstNodeTag": 1000}], ids=str)
def test_groups_in_every_version(save, version, binary, options):
    occ.fragment([(2, occ.addRectangle(0, 0, 0, 1, 1))], [(2, occ.addRectangle(1, 0, 0, 2, 1))])
    occ.synchronize()
    for dimension, entities, tag in [(2, [1], 7), (2, [1, -2], 8), (1, [4], 1), (1, [4, 2], 2)]:
        model.addPhysicalGroup(dimension, entities, tag, f"$EndNodes {tag}")
    surface = surface_of(save(version=version, Binary=binary, **options))
    assert {
        tag: areas(surface.corners)[mask].sum() for tag, mask in surface.triangulation.cell_tags.items()
    } == pytest.approx({7: 1, 8: 3})
    lengths = {tag: edge_lengths(surface.corners)[mask].sum() for tag, mask in surface.triangulation.side_tags.items()}
    assert lengths == pytest.approx({1: 1, 2: 3})  # the inner curve has two sides
    assert len(surface.faces) == len(model.mesh.getElementsByType(2)[0])


@pytest.mark.parametrize("version, binary", VERSIONS)
def test_partitions_add_no_faces_and_no_tags(save, version, binary):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    model.addPhysicalGroup(3, [1], 1)
    model.addPhysicalGroup(2, range(1, 7), 2)
    save()
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    model.mesh.partition(3)
    facts = summary(surface_of(save(version=version, Binary=binary)))
    assert (facts["cell_tags"], facts["edge_tags"], facts["boundary_edges"]) == ([2], [], 0)
    assert facts["area"] == pytest.approx(6)


@pytest.mark.parametrize("version, binary", [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_the_files_of_partitions_hold_no_ghosts(save, tmp_path, version, binary):
    square()
    save(0.2)
    gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
    model.mesh.partition(2)
    save(version=version, Binary=binary, PartitionSplitMeshFiles=1)
    assert sum(summary(surface_of(tmp_path / f"a_{i}.msh"))["area"] for i in (1, 2)) == pytest.approx(1)


@pytest.mark.parametrize(
    "order, quads, incomplete",
    [*((order, 0, 0) for order in (2, 3, 4, 7, 10)), (2, 1, 0), (2, 1, 1), (3, 1, 0), (5, 1, 0)],
)
def test_curved_cells_are_the_polynomials_of_gmsh(save, order, quads, incomplete):
    occ.addTorus(0, 0, 0, 2, 1)
    occ.remove([(3, 1)])
    occ.synchronize()
    surface = surface_of(save(1, order, RecombineAll=quads, SecondOrderIncomplete=incomplete))
    kinds = zip(model.mesh.getElementTypes(2), [(0.2, 0.3, 0), (0, -0.4, 0)])  # triangles, and then any quadrangles
    expected = np.concatenate([model.mesh.getJacobians(kind, point)[2] for kind, point in kinds]).reshape(-1, 3)
    firsts = np.unique(surface.triangulation.face_ids, return_index=True)[1]
    found = surface.points(firsts, np.tile([[0.5, 0.2, 0.3]], (len(firsts), 1, 1)))[:, 0]
    assert abs(found - expected).max() < 1e-9
    assert surface.geometry.degree == min((2 * order - incomplete) if quads else order, fb.errors.MAX_DEGREE)


@pytest.mark.parametrize("order, incomplete", [(3, 1), (5, 1), (10, 0)])
def test_the_area_of_a_disk(save, order, incomplete):
    occ.addDisk(0, 0, 0, 1, 1)
    occ.synchronize()
    area = summary(surface_of(save(order=order, SecondOrderIncomplete=incomplete)))["area"]
    assert area == pytest.approx(np.pi, rel=0.1 ** (order + 1))


def test_a_cubic_sphere_of_very_few_cells(save):
    occ.addSphere(0, 0, 0, 1)
    occ.remove([(3, 1)])
    occ.synchronize()
    mesh = fb.load_surface(save(2, 3, MeshSizeMin=2, MinimumCirclePoints=3))
    assert mesh.num_cells() < 20 and np.allclose(eigenvalues(mesh, 6, degree=3), 1, rtol=0.1)


def test_straight_cells_of_high_order_are_flat(save):
    square()
    assert surface_of(save(order=3)).geometry.flat


@pytest.mark.parametrize("order, name", [(1, "a.msh"), (3, "a.msh"), (2, "a.vtk"), (1, "a.mesh"), (2, "a.mesh")])
def test_a_volume_gives_its_boundary(save, order, name):
    occ.addSphere(0, 0, 0, 1)
    occ.synchronize()
    model.addPhysicalGroup(3, [1])
    surface = surface_of(save(0.6, order, name=name))
    assert summary(surface)["area"] == pytest.approx(gmsh_area(), rel=1e-8)
    assert "boundary of the tetrahedra" in surface.notes[0] and np.all(surface.connectivity.winding == 1)


@pytest.mark.parametrize("order, quads", [(1, 0), (2, 1), (4, 0)])
def test_so_do_prisms_and_hexahedra(save, order, quads):
    occ.extrude([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True)
    occ.synchronize()
    model.addPhysicalGroup(3, [1])
    facts = summary(surface_of(save(0.6, order, RecombineAll=quads)))
    assert facts["area"] == pytest.approx(gmsh_area(), rel=1e-8) and not facts["boundary_edges"]


def test_a_part_of_the_boundary_is_noted(save):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    model.addPhysicalGroup(3, [1])
    model.addPhysicalGroup(2, [1])
    assert "only part of the volume's boundary" in surface_of(save()).notes[1]


def test_a_file_of_curves_says_so(save):
    square()
    model.addPhysicalGroup(1, [1])
    with pytest.raises(fb.SurfaceError, match="only curves were saved.*Physical Surface"):
        surface_of(save())


@pytest.mark.parametrize("options", [{"name": "a.mesh"}, {"version": 1}], ids=["Medit", "MSH 1"])
def test_tags_in_older_formats(save, options):
    square()
    for dimension, entity in model.getEntities():
        model.addPhysicalGroup(dimension, [entity], entity)
    facts = summary(surface_of(save(**options)))
    assert (facts["cell_tags"], facts["edge_tags"], facts["area"]) == ([1], [1, 2, 3, 4], pytest.approx(1))


@pytest.mark.parametrize("version, binary", VERSIONS)
@pytest.mark.parametrize("both", [False, True])
def test_periodic_squares_are_tubes_and_tori(save, version, binary, both):
    square()
    model.mesh.setPeriodic(1, [2], [4], moved(x=1))
    if both:
        model.mesh.setPeriodic(1, [3], [1], moved(y=1))
    facts = summary(surface_of(save(0.25, 2, version, Binary=binary)))
    assert (facts["genus"], facts["boundary_loops"]) == ((1, 0) if both else (0, 2))


@pytest.mark.quick
def test_the_spectrum_of_a_periodic_square(save):
    square()
    model.mesh.setPeriodic(1, [2], [4], moved(x=1))
    model.mesh.setPeriodic(1, [3], [1], moved(y=1))
    found = eigenvalues(fb.load_surface(save(0.2)), 10, degree=3)
    assert np.allclose(found, [0, 0] + 8 * [4 * np.pi**2], rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("refine", [0, 1])
def test_results_on_a_periodic_mesh_refer_to_the_file(save, tmp_path, refine):
    square()
    model.mesh.setPeriodic(1, [2], [4], moved(x=1))
    polygons = read_polygons(save(0.3))
    spectrum = fb.bochner_eigenpairs(fb.load_surface(save(), refine=refine), 2, 1)
    for name in ("modes.npz", "modes.vtu"):
        spectrum.save(tmp_path / name)
    saved = np.load(tmp_path / "modes.npz")
    assert np.allclose(saved["vertices"], polygons.vertices) and np.all(saved["triangles"].flat == polygons.corners)
    assert np.allclose(np.linalg.norm(saved["vertex_vectors"], axis=2), 1)  # the parallel fields of a tube of area 1


def test_a_face_of_a_periodic_box_is_glued_where_it_meets_the_periodic_ones(save):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    model.mesh.setPeriodic(2, [2], [1], moved(x=1))
    model.addPhysicalGroup(3, [1])
    with pytest.raises(fb.SurfaceError, match="volume is periodic"):
        read_polygons(save(0.25))
    model.addPhysicalGroup(2, [5])
    assert summary(surface_of(save()))["boundary_loops"] == 2 and read_polygons(save()).tetrahedra is None


def test_a_sector_with_periodic_sides_is_a_cone(save):
    """A quarter of a ring. Its fields have the angular numbers 4 m - 1, so the lowest is the Bessel function J_1's."""
    ring = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])[0]
    occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 3, 3))])
    occ.synchronize()
    ((_, bottom),), ((_, left),) = (
        model.getEntitiesInBoundingBox(-0.1, -0.1, -1, *corner, 1, 1) for corner in ((3, 0.1), (0.1, 3))
    )
    model.mesh.setPeriodic(1, [left], [bottom], moved(angle=np.pi / 2))
    exact = brentq(lambda k: j1(k) * y1(2 * k) - j1(2 * k) * y1(k), 2, 4) ** 2
    assert np.allclose(eigenvalues(fb.load_surface(save(0.3, 3)), 2, degree=3, boundary="dirichlet"), exact, rtol=1e-5)


@pytest.mark.parametrize("cells", [1, 2])
def test_a_period_of_too_few_cells_is_refused(save, cells):
    square()
    for curve, nodes in enumerate([cells + 1, 2] * 2, 1):
        model.mesh.setTransfiniteCurve(curve, nodes)
    model.mesh.setTransfiniteSurface(1)
    model.mesh.setPeriodic(1, [2], [4], moved(x=1))
    with pytest.raises(fb.SurfaceError, match="too coarse to glue"):
        surface_of(save())


def test_the_periodic_faces_of_a_closed_surface_are_only_copies(save):
    occ.addBox(0, 0, 0, 1, 1, 1)
    occ.synchronize()
    model.mesh.setPeriodic(2, [2], [1], moved(x=1))
    model.addPhysicalGroup(2, range(1, 7))
    surface = surface_of(save())
    assert summary(surface)["genus"] == 0 and "not glued" in surface.notes[0]


def test_nothing_in_a_file_or_beside_it_is_run(save, tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran";\n'
    (tmp_path / "script.msh").write_text(script)
    (tmp_path / "a.msh.opt").write_text(script)
    square()
    surface_of(save())
    with pytest.raises(fb.SurfaceError, match="not a Gmsh mesh"):
        surface_of(tmp_path / "script.msh")
    assert not (tmp_path / "ran").exists()


def square_with_a_moved_node(save, share):
    """Second-order cells, with the middle node of one inner edge at this share of it. At 1/4 a Jacobian vanishes."""
    square()
    save(0.35, order=2)
    nodes = model.mesh.getElementsByType(9)[1].reshape(-1, 6)
    inner = model.mesh.getNodes(2)[0]
    tail, head, middle = next(row[[0, 1, 3]] for row in nodes if row[3] in inner)
    model.mesh.setNode(middle, (1 - share) * model.mesh.getNode(tail)[0] + share * model.mesh.getNode(head)[0], [])
    return save()


def test_nearly_folded_cells_are_split_and_solved(save, caplog):
    mesh = fb.load_surface(square_with_a_moved_node(save, 0.255))
    assert "2 curved faces (face " in caplog.text and "close to folding" in caplog.text
    assert eigenvalues(mesh, 2, degree=4, boundary="dirichlet") == pytest.approx(2 * np.pi**2, rel=1e-5)


@pytest.mark.parametrize("share", [0.25, 0.1])
def test_folded_cells_are_named(save, share):
    path = square_with_a_moved_node(save, share)
    with pytest.raises(fb.SurfaceError, match=r"curved faces? \(face \d+ at .*must not fold"):
        fb.load_surface(path)
    assert fb.load_surface(path, geometry_degree=1).num_cells() == len(surface_of(path).faces)
