"""A small file that stands for too much is refused before anything of that size is allocated."""

import base64
import gzip
import io
import json
import struct
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
from test_scenes import ITEM, cube, gltf, group, model, package, placed

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import limits, read_polygons

HUGE = 4_000_000_000


def zipped(name, data, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, data)
    return stream.getvalue()


def npy_header(*shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue()


def gifti(rows, data=b"", dimensions=2):
    return (
        f'<GIFTI Version="1.0"><DataArray Intent="NIFTI_INTENT_POINTSET" DataType="NIFTI_TYPE_FLOAT32" Dim0="{rows}" '
        f'Dim1="3" Dimensionality="{dimensions}" Encoding="GZipBase64Binary">'
        f"<Data>{base64.b64encode(zlib.compress(data)).decode()}</Data></DataArray></GIFTI>"
    )


def xml(kind, attributes="", piece=""):
    return f'<VTKFile type="{kind}" version="0.1"><{kind} {attributes}><Piece {piece}/></{kind}></VTKFile>'


def tower(levels, width):
    """3MF objects, each of which is ``width`` copies of the one below."""
    groups = "".join(group(i + 1, [placed("component", i)] * width) for i in range(1, levels + 1))
    return zipped("3D/3dmodel.model", model(cube() + groups, placed("item", levels + 1)))


def chain(levels, width):
    """The same of glTF nodes."""
    return json.dumps(gltf([*({"children": [i + 1] * width} for i in range(levels)), {"mesh": 0}], roots=[0]))


def counted(accessor, count, copies=1):
    tree = gltf([{"mesh": 0}] * copies)
    tree["accessors"][accessor]["count"] = count
    return json.dumps(tree)


LEGACY = "# vtk DataFile Version 3.0\ngrid\nASCII\nDATASET STRUCTURED_POINTS\n"
PLY = f"ply\nformat binary_little_endian 1.0\nelement face {HUGE}\nproperty list uchar int vertex_indices\nend_header\n"
ENTITIES = '<!DOCTYPE model [<!ENTITY a "aaaaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;">]>'
TOO_MUCH = {
    "image.vti": (xml("ImageData", 'WholeExtent="0 40000 0 40000 0 0"'), "1,600,000,000 cells, .* is 25,000,000"),
    "cube.vtr": (xml("RectilinearGrid", 'WholeExtent="-999 0 -999 0 -999 0"'), "997,002,999 cells"),
    "cells.vtu": (xml("UnstructuredGrid", piece=f'NumberOfPoints="3" NumberOfCells="{HUGE}"'), "cells, and the limit"),
    "points.vtp": (xml("PolyData", piece=f'NumberOfPoints="{HUGE}"'), "points, and the limit"),
    "image.vtk": (LEGACY + "DIMENSIONS 40001\n40001 1\n", "1,600,000,000 cells"),
    "extent.vtk": (LEGACY + "extent 0 40000 0 40000 0 0\n", "1,600,000,000 cells"),
    "circle.pvd": ('<VTKFile type="Collection"><DataSet file="circle.pvd"/></VTKFile>', "in a circle"),
    "deep.vtm": ("<VTKFile>" + "<Block>" * 999 + "</Block>" * 999 + "</VTKFile>", "levels of nesting"),
    "wide.3mf": (tower(12, 10), "objects, and the limit"),
    "deep.3mf": (tower(3000, 1), "levels of nesting"),
    "entities.3mf": (zipped("3D/3dmodel.model", ENTITIES + model(cube(), ITEM)), "entities"),
    "bzip.3mf": (zipped("3D/3dmodel.model", model(cube(), ITEM), zipfile.ZIP_BZIP2), "Deflate"),
    "wide.gltf": (chain(60, 2), "objects, and the limit"),
    "deep.gltf": (chain(3000, 1), "levels of nesting"),
    "brackets.gltf": ("[" * 100_000 + "]" * 100_000, "nested too deeply"),
    "points.gltf": (counted(0, HUGE), "points, and the limit"),
    "copies.gltf": (counted(1, 300_000, 1000), "100,000,000 cells"),
    "faces.npz": (zipped("faces.npy", npy_header(HUGE, 3)), "4,000,000,000 cells"),
    "points.gii": (gifti(HUGE), "4,000,000,000 points"),
    "false.gii": (gifti(4, bytes(30_000_000)), "unpacks to more than its shape"),
    "axes.gii": (gifti(4, dimensions=HUGE), "4000000000 dimensions"),
    "text.off": (f"OFF\n4 {HUGE} 0\n", "4,000,000,000 cells"),
    "binary.off": (b"OFF BINARY\n" + struct.pack(">3i", 0, 2**31 - 1, 0), "cells, and the limit"),
    "binary.ply": (PLY, "4,000,000,000 cells"),
    "medit.mesh": (f"MeshVersionFormatted 1\nTriangles\n{HUGE}\n1 2 3 0\n", "4,000,000,000 cells"),
    "binary.stl": (bytes(80) + struct.pack("<I", HUGE), "room for 0"),
    "mni.obj": (f"P 0.3 0.3 0.4 10 1 {HUGE}\n0 0 0\n", "fewer numbers"),
    "lh.white": (b"\xff\xff\xfe\n\n" + struct.pack(">2I", HUGE, HUGE), "shorter than its counts"),
    "lh.quads": (b"\xff\xff\xfd" + b"\xff" * 6, "shorter than its counts"),
}


def assert_is_refused_in_little_memory(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(fb.SurfaceError, match=cause):
            read_polygons(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", TOO_MUCH)
def test_small_files_that_stand_for_too_much(tmp_path, name):
    content, cause = TOO_MUCH[name]
    (path := tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    assert_is_refused_in_little_memory(path, cause)


def test_the_unpacked_size(tmp_path, monkeypatch):
    """With a lower limit, as it takes seconds to reach the true one."""
    monkeypatch.setattr(limits, "MAX_BYTES", 35_000_000)
    (tmp_path / "a.obj.gz").write_bytes(gzip.compress(b" " * 1_000_000) * 100)
    assert_is_refused_in_little_memory(tmp_path / "a.obj.gz", "more than the limit of 35,000,000 bytes")
    assert_is_refused_in_little_memory(package(tmp_path, " " * 36_000_000), "bytes, and the limit")
    with (tmp_path / "a.stl").open("wb") as file:
        file.truncate(36_000_000)
    assert_is_refused_in_little_memory(tmp_path / "a.stl", "36,000,000 bytes")


def test_copies_and_polygons_count_towards_the_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    assert len(read_polygons(package(tmp_path, model(cube(), ITEM * 8))).sizes) == 96
    assert_is_refused_in_little_memory(package(tmp_path, model(cube(), ITEM * 9)), "108 cells")
    (tmp_path / "a.obj").write_text("v 0 0 0\nf" + " 1" * 103)
    assert_is_refused_in_little_memory(tmp_path / "a.obj", "101 cells")


def test_a_piece_that_is_named_many_times_is_read_once(tmp_path):
    (tmp_path / "0.vtm").write_text(LEGACY + "DIMENSIONS 3 3 1\nORIGIN 0 0 0\nSPACING 1 1 1\n")
    for level in range(1, 10):
        names = f'<DataSet file="{level - 1}.vtm"/>' * 100
        (tmp_path / f"{level}.vtm").write_text(f"<VTKFile>{names}</VTKFile>")
    assert len(read_polygons(tmp_path / "9.vtm").sizes) == 4
