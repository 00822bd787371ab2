"""Files that VTK and Firedrake write."""

from itertools import product

import firedrake as fd
import numpy as np
import pytest
from helpers import eigenvalues, potato
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkFiltersCore, vtkFiltersSources, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkBitArray, vtkPoints, vtkStringArray
from vtkmodules.vtkImagingCore import vtkRTAnalyticSource
from vtkmodules.vtkIOParallelXML import vtkXMLPImageDataWriter, vtkXMLPPolyDataWriter

import firedrake_blowup as fb
from firedrake_blowup.inputs.files import read_polygons
from firedrake_blowup.inputs.repair.checking import checked_surface
from firedrake_blowup.inputs.repair.summary import summary
from firedrake_blowup.surface.triangles import areas

V, F = potato()


def dataset(points=V, cells=F, kind=model.VTK_TRIANGLE, container=model.vtkUnstructuredGrid):
    """With the arrays that other readers trip on."""
    data, nodes = container(), vtkPoints()
    nodes.SetData(numpy_to_vtk(np.array(points, dtype=float), deep=True))
    data.SetPoints(nodes)
    data.Allocate(len(cells))
    for cell, own in zip(cells, np.broadcast_to(kind, len(cells))):
        data.InsertNextCell(int(own), len(cell), list(map(int, cell)))
    for array, value, owner, count in (
        (vtkStringArray(), "two words", data.GetFieldData(), 1),
        (vtkBitArray(), 1, data.GetPointData(), len(points)),
    ):
        array.SetName("extra")
        for _ in range(count):
            array.InsertNextValue(value)
        owner.AddArray(array)
    return data


def written(path, data, *settings, writer=None):
    legacy = path.suffix == ".vtk"
    writer = writer or (vtkIOLegacy.vtkDataSetWriter() if legacy else vtkIOXML.vtkXMLDataSetWriter())
    writer.SetFileName(str(path))
    (writer.SetInputDataObject if data.IsA("vtkDataObject") else writer.SetInputConnection)(data)
    for name, *arguments in (setting.split() for setting in settings):
        getattr(writer, name)(*map(int, arguments))
    assert writer.Write()
    return path


def surface_of(path):
    return checked_surface(read_polygons(path))


def assert_is_the_potato(path):
    surface = surface_of(path)
    assert np.allclose(surface.corners, V[F], atol=1e-10) and len(surface.vertices) == len(V)
    assert not surface.notes


@pytest.mark.parametrize(
    "name, settings",
    [
        ("a.vtu", ["SetDataModeToAscii"]),
        pytest.param("a.vtu", ["SetDataModeToBinary", "SetCompressorTypeToLZ4"], marks=pytest.mark.quick),
        ("a.vtu", ["EncodeAppendedDataOff", "SetCompressorTypeToNone", "SetByteOrderToBigEndian"]),
        ("a.vtp", ["EncodeAppendedDataOff", "SetCompressorTypeToLZMA", "SetHeaderTypeToUInt64"]),
        ("a.vtk", ["SetFileTypeToBinary"]),
        ("a.vtk", ["SetFileVersion 42"]),
    ],
)
def test_encodings(tmp_path, name, settings):
    container = model.vtkPolyData if name == "a.vtp" else model.vtkUnstructuredGrid
    path = written(tmp_path / name, dataset(container=container), *settings)
    assert_is_the_potato(path)
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(fb.SurfaceError, match="truncated"):
        read_polygons(path)


def test_damage_is_not_called_truncation(tmp_path):
    path = written(tmp_path / "a.vtu", dataset())
    data = path.read_bytes()
    at = data.index(b"<AppendedData") + 400
    path.write_bytes(data[:at] + b"AAAAAAAA" + data[at + 8 :])
    with pytest.raises(fb.SurfaceError, match="VTK cannot read") as error:
        read_polygons(path)
    assert "truncated" not in str(error.value).removeprefix(str(path))


@pytest.mark.parametrize("name", ["a.vtp", "a.pvtp"])
def test_pieces_are_one_surface(tmp_path, name):
    sphere = vtkFiltersSources.vtkSphereSource()
    sphere.Update()
    whole = summary(surface_of(written(tmp_path / "whole.vtp", sphere.GetOutput())))
    writer, more = (
        (vtkIOXML.vtkXMLPolyDataWriter(), []) if name == "a.vtp" else (vtkXMLPPolyDataWriter(), ["SetEndPiece 3"])
    )
    surface = surface_of(written(tmp_path / name, sphere.GetOutputPort(), "SetNumberOfPieces 4", *more, writer=writer))
    assert summary(surface) == whole | {"area": pytest.approx(whole["area"])} and not surface.notes


def test_pieces_of_a_grid_are_one_volume(tmp_path):
    grid = vtkRTAnalyticSource()
    grid.SetWholeExtent(0, 4, 0, 3, 0, 2)
    settings = "SetNumberOfPieces 3", "SetEndPiece 2", "SetGhostLevel 1"
    path = written(tmp_path / "a.pvti", grid.GetOutputPort(), *settings, writer=vtkXMLPImageDataWriter())
    facts = summary(surface_of(path))
    assert (facts["area"], facts["parts"], facts["boundary_edges"]) == (52, 1, 0)


def test_ghost_cells_and_missing_pieces(tmp_path):
    for i, (cells, ghosts) in enumerate([(F[:50], np.arange(50) >= 40), (F[30:], np.arange(50) < 10)]):
        data, marks = dataset(cells=cells), numpy_to_vtk(ghosts.astype(np.uint8), deep=True)
        marks.SetName("vtkGhostType")
        data.GetCellData().AddArray(marks)
        written(tmp_path / f"{i}.vtu", data)
    (path := tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1">'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    assert_is_the_potato(path)
    (tmp_path / "1.vtu").unlink()
    with pytest.raises(fb.SurfaceError, match="'1.vtu' is missing"):
        read_polygons(path)


def flagged(data, points=(), cells=(), flag=32, name="vtkGhostType"):
    for owner, count, marked, value in (
        (data.GetPointData(), data.GetNumberOfPoints(), points, 2),
        (data.GetCellData(), data.GetNumberOfCells(), cells, flag),
    ):
        if marked:
            array = numpy_to_vtk((value * np.isin(range(count), marked)).astype(np.uint8), deep=True)
            array.SetName(name)
            owner.AddArray(array)
    return data


def test_blanked_and_ghost_cells_of_every_dataset(tmp_path):
    """Each block is 4 by 3 unit squares. Point 6 has four of them around it, and cell 11 is in the far corner."""
    x, y = np.arange(5.0), np.arange(4.0)
    quads = [(i, i + 1, i + 6, i + 5) for i in range(14) if i % 5 < 4]

    def block(suffix, z):
        points = [(a, b, z) for b in y for a in x]
        if suffix in ("vtu", "vtp"):
            return dataset(points, quads, 9, model.vtkPolyData if suffix == "vtp" else model.vtkUnstructuredGrid)
        data = {"vti": model.vtkImageData, "vtr": model.vtkRectilinearGrid}.get(suffix, model.vtkStructuredGrid)()
        data.SetDimensions(5, 4, 1)
        if suffix == "vti":
            data.SetOrigin(0, 0, z)
        elif suffix == "vtr":
            for axis, values in zip("XYZ", (x, y, [float(z)])):
                getattr(data, f"Set{axis}Coordinates")(numpy_to_vtk(values, deep=True))
        else:
            data.SetPoints(dataset(points, []).GetPoints())
        return data

    cases = [
        ({"points": [6]}, {0, 1, 4, 5}),
        ({"points": [6], "cells": [11]}, {0, 1, 4, 5, 11}),
        ({"cells": [3], "flag": 1}, {3}),
        ({"cells": [3], "flag": 8}, {3}),
        ({"cells": [3], "flag": 16}, set()),  # only on the exterior
        ({"cells": [7], "flag": 1, "name": "vtkGhostLevels"}, {7}),
    ]
    entries, expected = "", []
    for z, (suffix, (flags, gone)) in enumerate(product(["vti", "vtr", "vts", "vtk", "vtu", "vtp"], cases)):
        written(tmp_path / f"{z}.{suffix}", flagged(block(suffix, z), **flags))
        entries += f'<DataSet file="{z}.{suffix}"/>'
        expected += [(cell % 4 + 0.5, cell // 4 + 0.5, z) for cell in range(12) if cell not in gone]
    (path := tmp_path / "a.vtm").write_text(f'<VTKFile type="vtkMultiBlockDataSet">{entries}</VTKFile>')
    polygons = read_polygons(path)
    assert np.array_equal(polygons.vertices[polygons.corners].reshape(-1, 4, 3).mean(axis=1), expected)


def test_a_blanked_voxel_leaves_a_cavity(tmp_path):
    grid = model.vtkImageData()
    grid.SetDimensions(4, 4, 4)
    facts = summary(surface_of(written(tmp_path / "a.vti", flagged(grid, cells=[13]))))
    assert (facts["area"], facts["parts"], facts["boundary_edges"]) == (54 + 6, 2, 0)


def test_strips(tmp_path):
    stripper = vtkFiltersCore.vtkStripper()
    stripper.SetInputData(dataset(container=model.vtkPolyData))
    stripper.Update()
    surface = surface_of(written(tmp_path / "a.vtp", stripper.GetOutput()))
    assert sorted(np.sort(surface.faces).tolist()) == sorted(np.sort(F).tolist()) and not surface.notes


def test_mixed_cells_keep_their_order(tmp_path):
    points = [(x, y, 0) for y in range(2) for x in range(5)]
    cells = [(0, 1, 5, 6), (1, 2, 7), (0, 1), (2, 3, 8, 7), (1, 7, 6), (3, 4, 8, 9)]
    surface = surface_of(written(tmp_path / "a.vtu", dataset(points, cells, [8, 5, 3, 9, 5, 6])))
    assert np.bincount(surface.triangulation.face_ids, areas(surface.corners)).tolist() == [1, 0.5, 1, 0.5, 0.5, 0.5]
    assert not surface.notes


def test_a_grid_of_voxels_gives_its_boundary(tmp_path):
    grid = model.vtkImageData()
    grid.SetDimensions(3, 4, 5)
    facts = summary(surface_of(written(tmp_path / "a.vtk", grid)))
    assert (facts["area"], facts["boundary_edges"]) == (52, 0)


@pytest.mark.parametrize(
    "name, size, degrees",
    [
        ("BiQuadraticTriangle", 7, None),
        ("QuadraticQuad", 8, None),
        ("QuadraticLinearQuad", 6, None),
        ("LagrangeTriangle", 66, None),
        ("LagrangeQuadrilateral", 12, (2, 3, 0)),
    ],
)
def test_curved_cells_are_the_polynomials_of_vtk(tmp_path, name, size, degrees):
    cell = getattr(model, f"vtk{name}")()
    cell.GetPointIds().SetNumberOfIds(size)
    cell.GetPoints().SetNumberOfPoints(size)
    cell.SetOrder(*degrees[:2]) if degrees else cell.Initialize()
    points = np.reshape(cell.GetParametricCoords(), (-1, 3)).copy()
    points[:, 2] = 1e-3 * np.random.default_rng(0).standard_normal(size)
    data = dataset(points, [range(size)], cell.GetCellType())
    if degrees:
        (array := numpy_to_vtk(np.array([degrees]), deep=True)).SetName("HigherOrderDegrees")
        data.GetCellData().SetHigherOrderDegrees(array)
    surface = surface_of(written(tmp_path / "a.vtu", data))
    triangles = np.arange(len(surface.faces))
    for x, y, z in surface.points(triangles, np.tile([[0.2, 0.3, 0.5]], (len(triangles), 1, 1)))[:, 0]:
        cell.InterpolateFunctions([x, y, 0], weights := [0.0] * size)
        assert z == pytest.approx(points[:, 2] @ weights, abs=1e-12)


@pytest.mark.parametrize("family, degree", [("CG", 1), ("DG", 1), ("CG", 3)])
def test_the_output_of_firedrake(tmp_path, family, degree):
    mesh = fd.IcosahedralSphereMesh(1, 1, degree=min(degree, 2))
    fd.VTKFile(tmp_path / "a.pvd").write(fd.Function(fd.FunctionSpace(mesh, family, degree)))
    read = fb.load_surface(tmp_path / "a.pvd")
    assert read.ufl_coordinate_element().degree() == min(degree, 2)
    assert np.allclose(eigenvalues(read, 6), eigenvalues(mesh, 6), rtol=1e-9)
