"""glTF and 3MF: every copy of every mesh, once, where the scene puts it and with its outside out."""

import base64
import json
import zipfile

import numpy as np
import pytest
import trimesh
from helpers import potato, unit_cube
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import READERS, read_polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary

V, F = unit_cube()
SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing/"


def facts(path):
    """The parts, the area, and the enclosed volume, which counts a part that is inside out as negative."""
    surface = checked_surface(read_polygons(path))
    found = summary(surface)
    return pytest.approx((found["parts"], found["area"], np.linalg.det(surface.corners).sum() / 6))


def cube(identifier=1, scale=1, kind="model"):
    vertices = "".join('<vertex x="{}" y="{}" z="{}"/>'.format(*point) for point in scale * V)
    triangles = "".join('<triangle v1="{}" v2="{}" v3="{}"/>'.format(*face) for face in F)
    mesh = f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh>"
    return f'<object id="{identifier}" type="{kind}">{mesh}</object>'


def placed(tag, identifier, shift=(0, 0, 0), more="", linear="1 0 0 0 1 0 0 0 1"):
    return f'<{tag} objectid="{identifier}" transform="{linear} {" ".join(map(str, shift))}" {more}/>'


def group(identifier, components):
    return f'<object id="{identifier}"><components>{"".join(components)}</components></object>'


def model(objects, items="", attributes=""):
    return (
        f'<model xmlns="{SCHEMAS}core/2015/02" xmlns:p="{SCHEMAS}production/2015/06" '
        f'xmlns:b="{SCHEMAS}beamlattice/2017/02" {attributes}>'
        f"<resources>{objects}</resources><build>{''.join(items)}</build></model>"
    )


def package(folder, root, name="3D/3dmodel.model", **parts):
    with zipfile.ZipFile(path := folder / "a.3mf", "w", zipfile.ZIP_DEFLATED) as archive:
        link = f'<Relationship Target="/{name}" Type="{SCHEMAS}2013/01/3dmodel"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")
        archive.writestr(name, root)
        for other, text in parts.items():
            archive.writestr(f"3D/Objects/{other} part.model", text)
    return path


def in_part(name):
    return f'p:path="/3D/Objects/{name}%20part.model"'


def test_3mf_components_within_items(tmp_path):
    row = group(2, [placed("component", 1, (2 * i, 0, 0)) for i in range(8)])
    items = [placed("item", 2, (0, 2 * j, 0), 'partnumber="A"') for j in range(8)]
    assert facts(package(tmp_path, model(cube() + cube(3) + row, items))) == (64, 384, 64)


def test_3mf_objects_in_other_parts_keep_their_numbers_and_units_apart(tmp_path):
    items = [
        placed("item", 1, more=in_part("a")),
        placed("item", 1, (100, 0, 0)),
        placed("item", 2, (0, 50, 0), in_part("b")),
    ]
    path = package(
        tmp_path,
        model(group(1, [placed("component", 1, more=in_part("A"))]), items, 'requiredextensions="p"'),
        name="3D/build.model",
        a=model(cube(1, 2), placed("item", 1)),  # the build of another part does not count
        b=model(cube() + group(2, [placed("component", 1, (0, 0, 3))]), attributes='unit="centimeter"'),
    )
    assert facts(path) == (3, 24 + 24 + 600, 8 + 8 + 1000)
    assert read_polygons(path).vertices.max(axis=0).tolist() == [102, 60, 40]


def test_3mf_part_names_in_unmarked_utf8(tmp_path):
    path = package(tmp_path, model("", placed("item", 1, more=in_part("ä"))), zzzz=model(cube()))
    path.write_bytes(path.read_bytes().replace(b"Objects/zzzz", "Objects/./ä".encode()))
    assert facts(path) == (1, 6, 1)


def test_3mf_transforms_act_on_rows_from_the_inside_out(tmp_path):
    inner = group(2, [placed("component", 1, (5, 0, 0), linear="-2 0 0 0 1 0 0 0 1")])
    path = package(tmp_path, model(cube() + inner, placed("item", 2, (0, 0, 7), linear="0 1 0 -1 0 0 0 0 1")))
    x, y, z = V.T
    assert np.array_equal(read_polygons(path).vertices, np.column_stack([-y, 5 - 2 * x, z + 7]))
    assert facts(path) == (1, 10, 2)


ITEM = placed("item", 1)


@pytest.mark.parametrize(
    "root, cause",
    [
        (model(cube(), ITEM, 'requiredextensions="p b"'), "requires the extension .*beamlattice"),
        (model(cube(), ITEM + placed("item", 2)), "object 2 is placed, but .* does not define it"),
        (model(cube(), placed("item", 1, more=in_part("lost"))), "no model part .*lost"),
        (model(cube() + '<object id="2"><b:shape/></object>', ITEM + placed("item", 2)), "2 .* has no triangles"),
        (model(cube() + cube(), ITEM), "defined twice"),
        (model(cube()), "no triangles"),
        (model(cube().replace('v1="7"', 'v1="8"'), ITEM), "index 8, which is out of range"),
        (model(cube().replace("1.0", "1,5"), ITEM), "decimal point"),
        (model(cube().replace(' z="1.0"', ""), ITEM), "lacks the attribute 'z'"),
        (model(cube(), placed("item", 1, (0, 0))), "numbers of <item"),
        (model(cube(), ITEM, 'unit="league"'), "unit 'league'"),
        (model(cube(), ITEM)[:-20], "XML is not valid"),
        (model(group(1, [placed("component", 1)]), ITEM), "contains itself"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_3mf_that_cannot_be_read_whole_is_refused(tmp_path, root, cause):
    with pytest.raises(fb.SurfaceError, match=cause):
        read_polygons(package(tmp_path, root))


def test_3mf_says_what_is_not_the_part(tmp_path):
    objects = cube().replace("</mesh>", "<b:beamlattice/></mesh>") + cube(2, kind="support")
    notes = read_polygons(package(tmp_path, model(objects, ITEM + placed("item", 2, (3, 0, 0))))).notes
    assert "'support'" in notes[0] and "beam lattice" in notes[1]


@pytest.mark.parametrize("other, area, notes", [("fullres", 6, 0), ("lowres", 24, 1)])
def test_3mf_stand_ins_give_way_to_the_full_resolution(tmp_path, other, area, notes):
    link = f'<a:alternative objectid="5" path="/3D/Objects/a%20part.model" modelresolution="{other}"/>'
    stand_in = cube(1, 2).replace("><mesh>", ' a:modelresolution="obfuscated"><mesh>')
    stand_in = stand_in.replace("</mesh>", f"</mesh><a:alternatives>{link}</a:alternatives>")
    root = model(stand_in, ITEM, f'xmlns:a="{SCHEMAS}production/alternatives/2021/04" requiredextensions="a"')
    path = package(tmp_path, root, a=model(cube(5)))
    assert facts(path) == (1, area, (area / 6) ** 1.5) and len(read_polygons(path).notes) == notes


def gltf(nodes=({"mesh": 0},), arrays=(V, F), primitives=({"attributes": {"POSITION": 0}, "indices": 1},), roots=None):
    """Arrays of floats become positions, and the others indices."""
    tree = {"asset": {"version": "2.0"}, "nodes": list(nodes), "meshes": [{"primitives": list(primitives)}]}
    tree |= {"scenes": [{"nodes": roots or list(range(len(nodes)))}], "accessors": [], "bufferViews": []}
    data = b""
    for i, array in enumerate(map(np.array, arrays)):
        code, kind, values = (
            (5126, "VEC3", array.astype("<f4"))
            if array.dtype == float
            else (5125, "SCALAR", array.astype("<u4").ravel())
        )
        tree["accessors"].append({"bufferView": i, "componentType": code, "type": kind, "count": len(values)})
        tree["bufferViews"].append({"buffer": 0, "byteOffset": len(data), "byteLength": values.nbytes})
        data += values.tobytes()
    uri = "data:application/octet-stream;base64," + base64.b64encode(data).decode()
    return json.loads(json.dumps(tree | {"buffers": [{"byteLength": len(data), "uri": uri}]}))


def saved(folder, tree):
    (path := folder / "a.gltf").write_text(json.dumps(tree))
    return path


def test_gltf_nodes_that_touch_are_not_welded(tmp_path):
    nodes = [{"mesh": 0}, {"mesh": 0, "translation": [1, 0, 0]}]
    assert facts(saved(tmp_path, gltf(nodes))) == (2, 12, 2)
    loose = gltf(nodes, [V[F].reshape(-1, 3)], [{"attributes": {"POSITION": 0}}])
    assert facts(saved(tmp_path, loose)) == (2, 12, 2)


def test_gltf_primitives_are_welded_along_open_edges_only(tmp_path):
    primitives = [{"attributes": {"POSITION": 0}, "indices": 1}, {"attributes": {"POSITION": 2}, "indices": 3}]
    assert facts(saved(tmp_path, gltf(arrays=[V, F[:5], V, F[5:]], primitives=primitives))) == (1, 6, 1)
    assert facts(saved(tmp_path, gltf(arrays=[V, F, V + (1, 0, 0), F], primitives=primitives))) == (2, 12, 2)


@pytest.mark.parametrize("outer, inner", [(1, -1), (-1, 1), (-1, -1)])
def test_gltf_mirrors_keep_the_outside_out(tmp_path, outer, inner):
    turn = Rotation.from_rotvec([0.3, -1, 0.5])
    columns = [0, outer, 0, 0, -1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 7, 1]
    child = {"mesh": 0, "scale": [2 * inner, 1, 1], "rotation": turn.as_quat().tolist(), "translation": [5, 0, 0]}
    path = saved(tmp_path, gltf([{"matrix": columns, "children": [1]}, child], roots=[0]))
    x, y, z = (turn.apply(V * (2 * inner, 1, 1)) + (5, 0, 0)).T
    assert np.allclose(read_polygons(path).vertices, np.column_stack([-y, outer * x, z + 7]))
    assert facts(path) == (1, 10, 2)


@pytest.mark.parametrize("mode, indices", [(5, [0, 1, 3, 2]), (6, [0, 1, 2, 3])])
def test_gltf_strips_and_fans(tmp_path, mode, indices):
    square = [(0.0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
    tree = gltf(arrays=[square, indices], primitives=[{"attributes": {"POSITION": 0}, "indices": 1, "mode": mode}])
    a, b, c = checked_surface(read_polygons(saved(tmp_path, tree))).corners.transpose(1, 0, 2)
    assert np.cross(b - a, c - a).tolist() == [[0, 0, 1]] * 2


def test_gltf_sparse_interleaved_and_quantised_positions(tmp_path):
    tree = gltf(arrays=[np.hstack([9 + V, V]).reshape(-1, 3), F, [7], [(2.0, 3, 4)]])
    tree["bufferViews"][0]["byteStride"] = 24
    sparse = {"count": 1, "indices": {"bufferView": 2, "componentType": 5125}, "values": {"bufferView": 3}}
    tree["accessors"][0] |= {"count": 8, "byteOffset": 12, "sparse": sparse}
    assert np.array_equal(read_polygons(saved(tmp_path, tree)).vertices, [*V[:7], (2, 3, 4)])

    shorts = np.pad(np.where(V, 32767, -32768), ((0, 0), (0, 1))).astype("<i2")
    tree = gltf(arrays=[shorts.view("<u4"), F]) | {"extensionsRequired": ["KHR_mesh_quantization"]}
    tree["bufferViews"][0]["byteStride"] = 8
    tree["accessors"][0] |= {"count": 8, "type": "VEC3", "componentType": 5122, "normalized": True}
    assert np.array_equal(read_polygons(saved(tmp_path, tree)).vertices, 2 * V - 1)


def test_gltf_joints_place_a_skinned_mesh_and_its_node_does_not(tmp_path):
    """The bottom follows a joint that undoes its binding, and the top also one that is 4 higher."""
    nodes = [{"scale": [0.01] * 3, "children": [1, 3]}, {"children": [2]}, {"translation": [0, 0, 400]}]
    weights = np.column_stack([1 - V[:, 2] / 2, V[:, 2] / 2, np.zeros((8, 2))])
    arrays = [V, F, np.full(8, 0x100), weights, np.tile(np.diag([100.0, 100, 100, 1]), (2, 1))]
    primitive = {"attributes": {"POSITION": 0, "JOINTS_0": 2, "WEIGHTS_0": 3}, "indices": 1}
    tree = gltf([*nodes, {"mesh": 0, "skin": 0}], arrays, [primitive], roots=[0])
    tree["accessors"][2] |= {"type": "VEC4", "componentType": 5121}
    tree["accessors"][3] |= {"type": "VEC4"}
    tree["accessors"][4] |= {"type": "MAT4", "count": 2}
    path = saved(tmp_path, tree | {"skins": [{"joints": [1, 2], "inverseBindMatrices": 4}]})
    assert np.allclose(read_polygons(path).vertices, V * (1, 1, 3))


def test_gltf_shows_only_its_default_scene(tmp_path):
    hidden = {"mesh": 0, "extensions": {"KHR_node_visibility": {"visible": False}}}
    tree = gltf([{"mesh": 0}, {"mesh": 0, "scale": [2, 2, 2]}, {"mesh": 0, "scale": [0, 0, 0]}, hidden])
    path = saved(tmp_path, tree | {"scene": 1, "scenes": [{"nodes": [0]}, {"nodes": [1, 2, 3]}]})
    assert facts(path) == (1, 24, 8)
    assert "scene 1 of the file's 2" in (notes := read_polygons(path).notes)[0] and "hides" in notes[1]


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda tree: tree.update(extensionsRequired=["KHR_draco_mesh_compression"]), "draco"),
        (lambda tree: tree.update(extensionsRequired=["EXT_of_tomorrow"]), "EXT_of_tomorrow"),
        (lambda tree: tree["nodes"][0].update(extensions={"EXT_mesh_gpu_instancing": {}}), "instancing"),
        (lambda tree: tree["nodes"][0].update(children=[0]), "contains itself"),
        (lambda tree: tree["nodes"][0].update(mesh=-1), "no entry -1 in its meshes"),
        (lambda tree: tree["buffers"][0].update(uri="lost.bin"), "'lost.bin' is not a file"),
        (lambda tree: tree["buffers"][0].update(byteLength=999), "is truncated"),
        (lambda tree: tree["accessors"][0].update(count=9), "too short"),
        (lambda tree: tree["accessors"][0].update(count=7), "index 7, which is out of range"),
        (lambda tree: tree["accessors"][1].update(count=35), "whole triangles"),
        (lambda tree: tree["asset"].update(version="1.0"), "glTF 1.0 is not read"),
        (lambda tree: tree["asset"].update(minVersion="2.1"), "glTF 2.1 is not read"),
        (lambda tree: tree.pop("bufferViews"), "not valid glTF"),
    ],
)
def test_gltf_that_cannot_be_read_whole_is_refused(tmp_path, change, cause):
    change(tree := gltf())
    with pytest.raises(fb.SurfaceError, match=cause):
        read_polygons(saved(tmp_path, tree))


@given(st.data())
def test_damaged_gltf_gives_triangles_or_our_own_error(data):
    words = json.dumps(gltf([{"mesh": 0, "rotation": [0, 0, 0, 1], "children": [1]}, {"mesh": 0}])).split(" ")
    at = data.draw(st.sampled_from([i for i, word in enumerate(words) if word[0].isdigit()]))
    value = data.draw(st.sampled_from(["-1", "1", "2.5", "1e999", "NaN", "null", '"a"', "[]", "{}", "10" * 12]))
    words[at] = value + words[at].lstrip("0123456789")
    try:
        assert len(READERS[".gltf"](" ".join(words).encode()).sizes) % 12 == 0
    except fb.SurfaceError as error:
        assert str(error)


@pytest.mark.parametrize("suffix", ["glb", "gltf", "3mf"])
def test_scenes_that_trimesh_writes(tmp_path, suffix):
    mesh = trimesh.Trimesh(*potato(), process=False)
    if suffix != "3mf":
        mesh.unmerge_vertices()
    scene = trimesh.Scene()
    scene.add_geometry(mesh, "first", "potato")
    scene.graph.update("group", matrix=np.diag([2.0, 2, 2, 1]))
    scene.graph.update("second", "group", translation=(5, 0, 0), geometry="potato")
    scene.export(path := tmp_path / f"a.{suffix}")
    assert facts(path) == (2, 5 * mesh.area, 9 * mesh.volume)
    assert np.allclose(checked_surface(read_polygons(path)).corners[:80], mesh.triangles, atol=1e-6)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(fb.SurfaceError, match="is truncated"):
        read_polygons(path)
