"""Every ordinary way to write one surface gives that surface, and damaged files give a clear error."""

import gzip
import struct

import meshio
import numpy as np
import pytest
from helpers import arrays, eigenvalues, sphere_spectrum, unit
from hypothesis import given, settings
from hypothesis import strategies as st

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import READERS, read_polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.surface.triangles import areas

VERTICES = np.array([(0, 0, 0), (1.5, 0, 0), (0, 2, 0), (0.25, 0.5, -1)])
FACES = np.array([(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)])


def rows(array, prefix="", suffix=""):
    return "".join(f"{prefix}{' '.join(map(str, row))}{suffix}\n" for row in np.asarray(array).tolist())


def obj(vertices=VERTICES, faces=FACES):
    return rows(vertices, "v ") + "".join(rows([np.add(face, 1)], "f ") for face in faces)


def off(vertices=VERTICES, faces=FACES):
    return f"OFF\n{len(vertices)} {len(faces)} 0\n" + rows(vertices) + "".join(rows([[len(f), *f]]) for f in faces)


def ply(vertices=VERTICES, faces=FACES, order="", element="face"):
    """With extra properties before and after the ones that matter, and an extra element."""
    kind = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = (
        f"ply\nformat {kind} 1.0\ncomment end_header comes later\nelement vertex {len(vertices)}\nproperty uchar red\n"
        "property double x\nproperty double y\nproperty double z\nproperty float quality\n"
        f"element {element} {len(faces)}\nproperty short flags\nproperty list uchar int vertex_indices\n"
        "property list uchar float texcoord\nelement camera 1\nproperty float zoom\nend_header\n"
    )
    records = [("B3df", (7, *v, 0.5)) for v in np.asarray(vertices).tolist()]
    records += [
        (f"hB{len(f)}iB{i % 3}f", (1, len(f), *map(int, f), i % 3, *[0.5] * (i % 3))) for i, f in enumerate(faces)
    ]
    records += [("f", (2.0,))]
    if order:
        return header.encode() + b"".join(struct.pack(order + layout, *values) for layout, values in records)
    return header + "".join(" ".join(map(str, values)) + "\n" for _, values in records)


def stl(header=None, vertices=VERTICES, faces=FACES):
    if header is None:
        return (
            "solid my part\n"
            + "".join(
                f"facet normal 0 0 0\n outer loop\n{rows(corners, '  vertex ')} endloop\nendfacet\n"
                for corners in vertices[faces]
            )
            + "endsolid my part\n"
        )
    return (
        header.ljust(80)
        + struct.pack("<I", len(faces))
        + b"".join(struct.pack("<12fH", 0, 0, 0, *corners.ravel(), 0) for corners in vertices[faces])
    )


MSH2 = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n"
    + "".join(rows([v], f"{10 * i + 10} ") for i, v in enumerate(VERTICES))
    + "$EndNodes\n$Elements\n5\n1 1 2 0 1 10 20\n"
    + "".join(rows([10 * f + 10], f"{i + 2} 2 2 0 1 ") for i, f in enumerate(FACES))
    + "$EndElements\n"
)
MSH4 = (
    "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 2 0\n1 0 0 0 1 1 1 1 5 0\n2 0 0 0 1 1 1 0 0\n$EndEntities\n"
    f"$Nodes\n1 4 1 4\n2 1 0 4\n1\n2\n3\n4\n{rows(VERTICES)}$EndNodes\n$Elements\n2 4 1 4\n"
    f"2 1 2 2\n{rows(np.c_[1:3, FACES[:2] + 1])}2 2 2 2\n{rows(np.c_[3:5, FACES[2:] + 1])}$EndElements\n"
)
VTK = (
    f"# vtk DataFile Version 2.0\ntitle\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 double\n{rows(VERTICES)}"
    f"CELLS 4 16\n{rows(FACES, '3 ')}CELL_TYPES 4\n5\n5\n5\n5\n"
)
MEDIT = (
    f"MeshVersionFormatted 1\n# Größe\nDimension\n3\nVertices 4\n{rows(VERTICES, '', ' 0')}RequiredTriangles\n1\n1\n"
    f"Triangles\n4\n{rows(FACES + 1, '', ' 7')}End\n"
)


def binary_off():
    vertices = np.hstack([VERTICES, np.ones((4, 4))]).astype(">f4").tobytes()
    faces = b"".join(struct.pack(f">5i{i}f", 3, *face, i, *[0.5] * i) for i, face in enumerate(FACES))
    return b"COFF BINARY\n" + struct.pack(">3i", 4, 4, 6) + vertices + faces


def polydata(vertices=VERTICES, faces=FACES, binary=False, offsets=False, section="POLYGONS"):
    """With the metadata, lines and normals that VTK writes around the faces."""

    def block(heading, numbers, kind):
        numbers = np.asarray(numbers, kind).ravel()
        return f"{heading}\n".encode() + (numbers.tobytes() + b"\n" if binary else rows([numbers]).encode())

    def cells(name, lists):
        ends = np.cumsum([0, *map(len, lists)])
        if not offsets:
            return block(
                f"{name} {len(lists)} {len(lists) + ends[-1]}", [i for f in lists for i in (len(f), *f)], ">i4"
            )
        return block(f"{name} {len(ends)} {ends[-1]}\nOFFSETS vtktypeint64", ends, ">i8") + block(
            "CONNECTIVITY vtktypeint64", np.concatenate(lists), ">i8"
        )

    return (
        f"# vtk DataFile Version {5.1 if offsets else 4.2}\nCELLS 2 go\n{'BINARY' if binary else 'ASCII'}\n".encode()
        + block(f"DATASET POLYDATA\nPOINTS {len(vertices)} double", vertices, ">f8")
        + b"METADATA\nINFORMATION 1\nNAME L2_NORM_RANGE LOCATION vtkDataArray\nDATA 2 1 1\n\n"
        + cells("LINES", [(0, 1)])
        + cells(section, faces)
        + block(f"POINT_DATA {len(vertices)}\nNORMALS Normals double", vertices, ">f8")
    )


TEXTS = {
    "polydata.vtk": polydata().decode(),
    "a.obj": "# Größe\n" + obj(),
    "a.off": off() + "# Größe\n",
    "a.ply": ply().replace("later", "später"),
    "a.stl": stl().replace("part", "pièce"),
    "2.msh": MSH2,
    "4.msh": MSH4,
    "a.vtk": VTK,
    "a.mesh": MEDIT,
    "mni.obj": f"P 0.3 0.3 0.4 10 1 4\n{rows(VERTICES)}\n{rows(VERTICES)}\n4\n0 1 1 1 1\n3 6 9 12\n{rows(FACES)}",
}
FORMS = {
    "binary.vtk": polydata(binary=True),
    "offsets.vtk": polydata(offsets=True),
    "strips.vtk": polydata(faces=[(0, 1, 2, 3, 0, 1)], binary=True, offsets=True, section="TRIANGLE_STRIPS"),
    "normals.vtk": VTK + "POINT_DATA 4\nNORMALS Normals float\n" + rows(VERTICES),
    "textures.obj": "mtllib missing.mtl\n" + rows(VERTICES, "v ") + "vt 0 0\nvt 1 0\nvn 0 0 1\no one\nusemtl red\ns 1\n"
    "f 1/1/1 2/2/1 3/1/1\nf 1/2 4/1 2/2\ng two\nusemtl blue\nf 2//1 4//1 3//1\nl 1 2\nf 3 4 1 # last\n",
    "negative.obj": rows(VERTICES[:3], "v ")
    + "f -3 -2 -1\n"
    + rows(VERTICES[3:], "v ")
    + "f -4 -1 -3\nf 2 -1 3\nf -2 -1 1",
    "colours.obj": rows(VERTICES, "v ", " 0.5 0.2 1") + rows(FACES + 1, "f "),
    "continued.obj": "# from C:\\models\\\n" + obj().replace("f 1 2 3", "f 1 \\\n 2\\\n 3"),
    "as quads.obj": obj(faces=FACES[:, [0, 1, 2, 2]]),
    "colours.off": "# made by hand\nCOFF\n# counts\n4 4 6\n"
    + rows(VERTICES, "", " 255 0 0 255")
    + rows(FACES, "3 ", " 0.1 0.2 0.3"),
    "run in.off": off().replace("OFF\n", "OFF"),
    "one line.off": off().replace("OFF\n", "OFF "),
    "bare.off": off()[4:],
    "meshlab.off": "NCOFF\n4 4 0\n" + rows(VERTICES, "", " 9 9 9 9 0 0 1") + rows(FACES, "3 "),
    "homogeneous.off": "ST4nOFF\n3\n4 4 0\n" + rows(2 * VERTICES, "", " 2 0.5 0.5") + rows(FACES, "3 "),
    "a word a line.off": off().replace(" ", "\n"),
    "all on a line.off": off().replace("\n", " "),
    "wrapped colours.off": "COFF 4 4 0\n" + rows(VERTICES, "", "\n1 0 0 1") + rows(FACES, "3\n", " 255 0 0"),
    "binary.off": binary_off(),
    "pmp.off": b"OFF BINARY\n" + struct.pack("<3i12f16i", 4, 4, 0, *VERTICES.flat, *np.c_[[3] * 4, FACES].flat),
    "a.obj.gz": gzip.compress(obj().encode()),
    "A.MSH.GZ": gzip.compress(MSH4.encode()),
    "a.vtk.gz": gzip.compress(VTK.encode()),
    "big-endian.msh": b"$MeshFormat\n2.2 1 8\n\0\0\0\1\n$EndMeshFormat\n$Nodes\n4\n"
    + b"".join(struct.pack(">i3d", i + 1, *v) for i, v in enumerate(VERTICES))
    + b"\n$EndNodes\n$Elements\n4\n"
    + np.append([2, 4, 0], np.c_[1:5, FACES + 1]).astype(">i4").tobytes()
    + b"\n$EndElements\n",
    "little.ply": ply(order="<"),
    "big.ply": ply(order=">"),
    "strips.ply": ply(faces=[(2, 0, 1, 3, -1, 1, 3, 2, 0, 0, 0)], element="tristrips"),
    "binary strips.ply": ply(faces=[(2, 0, 1, 3), (1, 3, 2, 0, -1)], order="<", element="tristrips"),
    "binary.stl": stl(b"made by CAD"),
    "solid.stl": stl(b"solid part"),
    "Modèle Ü.OBJ": obj(),
    "UPPER.STL": stl().upper(),
}
SPELLINGS = {
    "plain": str.encode,
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "utf-16-be": lambda t: ("\ufeff" + t).encode("utf-16-be"),
    "latin-1": lambda t: t.encode("latin-1"),
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "tabs": lambda t: t.replace(" 0", "\t0").encode(),
    "blank lines": lambda t: t.replace("\n", " \n\n").encode(),
}


def write(folder, name, content):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_is_the_tetrahedron(path):
    surface = checked_surface(read_polygons(path))
    assert np.array_equal(surface.vertices, VERTICES) and not surface.notes
    assert sorted(np.sort(surface.faces).tolist()) == sorted(np.sort(FACES).tolist())


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_text_however_it_is_saved(tmp_path, name, spelling):
    assert_is_the_tetrahedron(write(tmp_path, name, SPELLINGS[spelling](TEXTS[name])))


@pytest.mark.parametrize("name", FORMS)
def test_ordinary_forms(tmp_path, name):
    assert_is_the_tetrahedron(write(tmp_path, name, FORMS[name]))


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize(
    "suffix, kind", [("vtu", "vtu"), ("vtk", "vtk"), ("vtk", "vtk42"), ("msh", "gmsh22"), ("ply", "ply")]
)
def test_files_that_meshio_writes(tmp_path, suffix, kind, binary):
    mesh, path = meshio.Mesh(VERTICES, [("triangle", FACES.astype(np.int32))]), tmp_path / f"a.{suffix}"
    mesh.write(path, kind, binary=binary)
    assert_is_the_tetrahedron(path)


@pytest.mark.parametrize(
    "content, note",
    [(stl(b"") + bytes(200), "left out 200 bytes"), (stl(b"")[:80] + bytes(4) + stl(b"")[84:], "gives no count")],
    ids=["padded", "uncounted"],
)
def test_binary_stl_whose_size_is_not_that_of_its_count(tmp_path, content, note):
    polygons = read_polygons(write(tmp_path, "a.stl", content))
    assert np.array_equal(polygons.vertices[polygons.corners], VERTICES[FACES.ravel()]) and note in polygons.notes[0]


def medit(vertices, **sections):
    text = f"MeshVersionFormatted 1\nDimension 3\nVertices {len(vertices)}\n{rows(vertices, '', ' 0')}"
    return text + "".join(f"{name} {len(cells)}\n{rows(np.add(cells, 1))}" for name, cells in sections.items())


@pytest.mark.parametrize("listings", [1, 2], ids=["TetGen", "CGAL"])
def test_medit_files_with_inner_faces_and_with_both_sides_of_each(tmp_path, listings):
    inner = [(a, b, 4) for a in range(4) for b in range(a)]
    triangles = [(*face, side) for face in (*inner, *FACES) for side in range(listings)]
    text = medit([*VERTICES, VERTICES.mean(axis=0)], Triangles=triangles, Tetrahedra=[(*f, 4, 0) for f in FACES])
    surface = checked_surface(read_polygons(write(tmp_path, "a.mesh", text)), repair=False)
    facts = summary(surface)
    assert np.array_equal(surface.faces, FACES) and facts["cell_tags"] == [1, 2][:listings]


def test_a_freesurfer_surface_with_no_empty_line(tmp_path):
    body = struct.pack(">2i", 4, 4) + VERTICES.astype(">f4").tobytes() + FACES.astype(">i4").tobytes()
    assert_is_the_tetrahedron(write(tmp_path, "lh.white", b"\xff\xff\xfecreated by me\n" + body))


def test_second_order_triangles_become_curved_cells(tmp_path):
    vertices, faces = arrays("sphere", 2)
    edges, number = np.unique(np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_inverse=True)
    points = np.vstack([vertices, unit(vertices[edges].sum(axis=1))])
    cells = np.hstack([faces, len(vertices) + number.reshape(-1, 3)])
    meshio.Mesh(points, [("triangle6", cells)]).write(tmp_path / "a.msh", "gmsh22", binary=False)
    found = eigenvalues(fb.load_surface(tmp_path / "a.msh"), 16, degree=2)
    assert np.allclose(found, eigenvalues(fb.builtin_mesh("sphere", 2, 2), 16, degree=2), rtol=1e-10)
    assert np.allclose(found, sphere_spectrum(16), rtol=3e-4)


@pytest.mark.parametrize("start", range(8))
def test_non_convex_polygons_with_vertices_in_line(tmp_path, start):
    outline = np.array([(0, 0), (1, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (0, 3)]) @ [(0.6, 0, 0.8), (0, 1, 0)]
    surface = checked_surface(read_polygons(write(tmp_path, "a.obj", obj(outline, [np.roll(range(8), start)]))))
    assert areas(surface.corners).sum() == pytest.approx(6) and not surface.notes


BAD = [
    ("a.obj", "", "empty"),
    ("a.obj", rows(VERTICES, "v "), "point cloud"),
    ("a.obj", "hello\n", "no vertices"),
    ("a.obj", obj()[:-4], "line 8: expected three or more"),
    ("a.obj", obj().replace("1.5", "nan"), "NaN.*: 2"),
    ("a.obj", obj().replace("1.5", "1,5"), "line 2: expected three coordinates.*decimal point"),
    ("a.obj", obj() + "f 1 2 9\n", "face 5: vertex index 9 is out of range"),
    ("a.obj", obj() + "f 0 1 2\n", "index 0"),
    ("a.obj", obj() + "f -5 1 2\n", "index -5"),
    ("a.obj", obj() + f"f {10**30} 1 2\n", "out of range"),
    ("a.obj", stl(b""), "binary data"),
    ("a.obj", obj().encode("utf-16-le"), "save it as UTF-8"),
    ("a.off", off()[:-8], "truncated"),
    ("a.off", off() + "3 0 1 2\n", "more data"),
    ("a.off", off().replace("4 4 0", "4000000 4 0"), "claims 4000000 vertices"),
    ("a.off", off(faces=[(0, 1)]), "face 0 has 2 vertices"),
    ("a.off", "OFF\n", "ends before"),
    ("a.ply", ply(order="<")[:-30], "truncated"),
    ("a.ply", ply()[:60], "header"),
    ("a.ply", ply(order="<").replace(b"vertex 4", b"vertex 9000000"), "claims 9000000"),
    ("a.ply", ply().replace("vertex 4", "vertex 9000000"), "claims 9000000"),
    ("a.ply", ply(faces=[]), "point cloud"),
    ("a.stl", stl(b"solid")[:-9], "claims 4 triangles"),
    ("a.stl", stl()[:-17], "truncated"),
    ("a.stl", b"\0" * 80 + b"\xff" * 104, "claims 4294967295"),
    ("a.msh", MSH2[:-20], "truncated"),
    ("a.msh", MSH2.replace("$Nodes\n4", "$Nodes\n4000000000000"), "fewer numbers in .Nodes than declared"),
    ("a.msh", MSH2.replace("2 2 2 0 1 10", "2 2 2 0 1 11"), "node 11, which is not in"),
    ("a.msh", MSH2.replace("1.5", "1,5"), "'1,5'.*decimal point"),
    ("a.msh", MSH2.replace("2.2", "3.0"), "MSH 3 is not read"),
    ("a.mesh", MEDIT[:-12], "truncated"),
    ("a.mesh", "MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
    ("a.obj.gz", gzip.compress(obj().encode())[:-9], "truncated"),
    ("a.off", binary_off()[:-3], "truncated"),
    ("a.off", "nOFF 5\n" + off()[4:], "5 dimensions"),
    ("a.stl", obj(), "does not start with 'solid'"),
    ("a.stl", stl(b"")[:80] + b"\2\0\0\0" + stl(b"")[84:], "claims 2 triangles, but 4 follow"),
    ("a.vtk", VTK[:-30], "truncated"),
    ("a.vtk", VTK.replace("UNSTRUCTURED_GRID", "TABLE"), "VTK cannot read"),
    ("a.vtk", VTK.replace("5\n5\n5\n5", "5\n5\n5\n76"), "type 76"),
    ("a.vtk", VTK.replace("5\n5\n5\n5", "5\n5\n5\n22"), "3 vertices, not 6"),
    ("a.vtk", VTK.replace("CELLS 4", "CELLS 3"), "do not match"),
    ("a.vtk", polydata(binary=True).replace(b"POINTS 4", b"POINTS 9000000000"), "claim 27000000000"),
    ("a.msh", MSH4.replace("2 1 0 4", "2 1 1 4"), "fewer numbers"),
    ("a.vtu", "<VTKFile", "truncated"),
    ("a.npz", "faces", "not a NumPy"),
    ("a.fbx", "x", "extension"),
]


@pytest.mark.parametrize("name, content, cause", BAD, ids=[f"{name}-{cause}" for name, _, cause in BAD])
def test_bad_files(tmp_path, name, content, cause):
    with pytest.raises(fb.SurfaceError, match=cause):
        fb.load_surface(write(tmp_path, name, content))


polygon_lists = st.lists(st.lists(st.integers(0, 5), min_size=3, max_size=6), min_size=1, max_size=40)


@given(
    st.lists(st.floats(allow_nan=False, allow_subnormal=False), min_size=18, max_size=18),
    polygon_lists,
    st.sampled_from(list(SPELLINGS)),
)
def test_parsers_read_back_what_was_written(coordinates, faces, spelling):
    vertices, encode = np.reshape(coordinates, (6, 3)), SPELLINGS[spelling]
    for suffix, data in (
        (".obj", encode(obj(vertices, faces))),
        (".off", encode(off(vertices, faces))),
        (".ply", encode(ply(vertices, faces))),
        (".ply", ply(vertices, faces, ">")),
    ):
        polygons = READERS[suffix](data)
        assert np.array_equal(polygons.vertices, vertices)
        assert (polygons.corners.tolist(), polygons.sizes.tolist()) == (sum(faces, []), list(map(len, faces)))


@given(st.lists(st.sampled_from([0.0, -0.0, 1.5, -3.0]), min_size=18, max_size=18), st.sampled_from([None, b"solid"]))
def test_stl_welds_exactly_the_equal_corners(coordinates, header):
    corners = np.reshape(coordinates, (6, 3))
    polygons = READERS[".stl"](
        data.encode() if isinstance(data := stl(header, corners, [[0, 1, 2], [3, 4, 5]]), str) else data
    )
    assert np.array_equal(polygons.vertices[polygons.corners], corners)
    assert len(polygons.vertices) == len(set(map(tuple, corners)))


def assert_survives_damage(name, data):
    content = (TEXTS | FORMS)[name]
    content = content.encode() if isinstance(content, str) else content
    at = data.draw(st.integers(0, len(content)))
    patch = data.draw(st.binary(max_size=3) | st.sampled_from([b"-", b"99999999999", b"\n", b" ", b".", b"e9"]))
    damaged = content[:at] + patch + content[at + data.draw(st.sampled_from([0, 1, 5, 9999])) :]
    try:
        surface = checked_surface(READERS[name[name.rindex(".") :]](damaged), repair=data.draw(st.booleans()))
    except fb.SurfaceError as error:
        assert str(error)
    else:
        assert np.all(areas(surface.corners) > 0) and surface.connectivity.valence.max() <= 2


@pytest.mark.parametrize(
    "name",
    ["a.obj", "a.off", "a.ply", "a.stl", "little.ply", "binary strips.ply", "binary.stl", "2.msh", "4.msh"]
    + ["big-endian.msh", "a.mesh", "mni.obj", "binary.off", "wrapped colours.off"],
)
@given(data=st.data())
def test_damaged_files_give_a_surface_or_our_own_error(name, data):
    assert_survives_damage(name, data)


@settings(max_examples=12)
@given(st.sampled_from(["a.vtk", "offsets.vtk", "binary.vtk", "strips.vtk"]), st.data())
def test_damaged_vtk_files_do_too(name, data):
    assert_survives_damage(name, data)
