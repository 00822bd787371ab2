"""The script that reads files with VTK in a :mod:`child <.child>` process, as a damaged file can crash its readers."""

import re
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkCommonDataModel as model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

GHOSTS = "vtkGhostType"
"""The array of flags on points or cells."""
GHOST_LEVELS = "vtkGhostLevels"
"""Before VTK 6.3: the array that is positive on the cells which belong to another piece."""
DEGREES = "HigherOrderDegrees"
FLAGS = model.vtkDataSetAttributes
LEFT_OUT = FLAGS.DUPLICATECELL | FLAGS.HIDDENCELL | FLAGS.REFINEDCELL
"""A cell that another piece owns, that is blanked, or that finer cells replace."""


def read(files: list[tuple[str, str]], memory: int) -> list[tuple[np.ndarray, list]]:
    """Read files that name no others.

    :arg files: for each, the type of its dataset or "legacy", and its path.
    :arg memory: the bytes that reading may take. Compressed arrays can unpack to more than any header says.
    :returns: each :func:`piece` of each file.
    :raises ValueError: if VTK complains, or a cell is not understood.
    """
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    with suppress(OSError, ValueError):  # the system has no /proc, or a lower limit already
        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (in_use + memory, resource.getrlimit(resource.RLIMIT_DATA)[1]))
    pieces = []
    for name, path in files:
        for data in datasets(name, path):
            if (message := complaint(window)) or data is None:
                raise ValueError(f"VTK cannot read it: {message}")
            pieces.append(piece(data))
    if message := complaint(window):
        raise ValueError(f"VTK cannot read it: {message}")
    return pieces


def datasets(name: str, path: str) -> Iterator[Any]:
    """The pieces of the file at ``path``, of the type ``name``, with only the arrays that bear on the surface."""
    if name == "legacy":
        from vtkmodules.vtkIOLegacy import vtkDataSetReader

        reader = vtkDataSetReader()
        reader.SetFileName(path)
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
        reader.Update()
        yield reader.GetOutput()
        return
    from vtkmodules import vtkIOXML

    reader = getattr(vtkIOXML, f"vtkXML{name}Reader")()
    reader.SetFileName(path)
    reader.UpdateInformation()
    for selection in (reader.GetPointDataArraySelection(), reader.GetCellDataArraySelection()):
        selection.DisableAllArrays()
        for array in (GHOSTS, GHOST_LEVELS, DEGREES):
            selection.EnableArray(array)
    count = reader.GetNumberOfPieces() if name in ("UnstructuredGrid", "PolyData") else 1
    for number in range(count):
        reader.UpdatePiece(number, count, 0)
        yield reader.GetOutput()


def cell_lists(data: Any) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each list of cells in ``data``: their types, where each starts among the vertices, and the vertices."""
    if data.IsA("vtkPolyData"):
        kinds = model.VTK_POLY_VERTEX, model.VTK_POLY_LINE, model.VTK_POLYGON, model.VTK_TRIANGLE_STRIP
        arrays = data.GetVerts(), data.GetLines(), data.GetPolys(), data.GetStrips()
        lists = [(np.full(cells.GetNumberOfCells(), kind), cells) for kind, cells in zip(kinds, arrays)]
    else:
        lists = [(np.array([data.GetCellType(i) for i in range(data.GetNumberOfCells())]), data.GetCells())]
    for types, cells in lists:
        if len(types):
            offsets, vertices = (
                vtk_to_numpy(a).astype(np.int64) for a in (cells.GetOffsetsArray(), cells.GetConnectivityArray())
            )
            if offsets[0] or offsets[-1] != len(vertices) or np.any(np.diff(offsets) < 0):
                raise ValueError("the cells do not match their counts")
            if (bad := (vertices < 0) | (vertices >= data.GetNumberOfPoints())).any():
                raise ValueError(
                    f"vertex index {vertices[bad][0]} is out of range (0 to {data.GetNumberOfPoints() - 1})"
                )
            yield types, offsets, vertices


def face(cell: Any) -> tuple[list[int], int, np.ndarray | None]:
    """A face's nodes, with the corners first and in a ring; the number of corners; and if it is curved, its nodes'
    places in the reference cell."""
    nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
    if cell.GetCellType() == model.VTK_PIXEL:
        return [nodes[i] for i in (0, 1, 3, 2)], 4, None
    corners = cell.GetNumberOfEdges()
    if len(nodes) == corners:
        return nodes, corners, None
    return nodes, corners, np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :2]


def layout(kind: int, size: int, degrees: list[int]) -> tuple[int, int, list]:
    """Describe VTK's cell type ``kind`` with ``size`` nodes and, for a Lagrange cell, the ``degrees`` on its axes.

    :returns: its dimension, its number of corners, and each :func:`face`, in the cell's own numbers of its nodes.
    :raises ValueError: if the type is not read, or has another number of nodes.
    """
    generic = model.vtkGenericCell()
    generic.SetCellType(kind)
    cell = generic.GetRepresentativeCell()
    name = cell.GetClassName() if cell.GetCellType() == kind else "unknown"
    if re.search("unknown|Bezier(?!Curve)|Polyhedron|Convex|QuadraticPolygon", name):
        raise ValueError(f"cells of the type {kind} ({name}) are not read")
    dimension = cell.GetCellDimension()
    if dimension < 2:
        return dimension, 2, []
    if kind in (model.VTK_POLYGON, model.VTK_TRIANGLE_STRIP):
        return 2, size, [(list(range(size)), size, None)]
    expected = lagrange_size(cell, name, size, degrees) if "Lagrange" in name else cell.GetNumberOfPoints()
    if size != expected:
        raise ValueError(f"a cell of the type {kind} ({name}) has {size} vertices, not {expected}")
    for i in range(size):
        cell.GetPointIds().SetId(i, i)
        cell.GetPoints().SetPoint(i, 0, 0, 0)
    cell.Initialize()
    if dimension == 2:
        return 2, cell.GetNumberOfEdges(), [face(cell)]
    corners = 2 + cell.GetNumberOfEdges() - cell.GetNumberOfFaces()  # by Euler's formula
    return 3, corners, [face(cell.GetFace(i)) for i in range(cell.GetNumberOfFaces())]


def lagrange_size(cell: Any, name: str, size: int, degrees: list[int]) -> int:
    """Give a Lagrange cell the order that fits ``size`` nodes best, and return the number that it then has."""

    def nodes(p: int, q: int, r: int) -> int:
        triangle = (p + 1) * (p + 2) // 2
        return {
            "Triangle": triangle,
            "Quadrilateral": (p + 1) * (q + 1),
            "Tetra": triangle * (p + 3) // 3,
            "Hexahedron": (p + 1) * (q + 1) * (r + 1),
            "Wedge": triangle * (r + 1),
        }[shape]

    shape = name.removeprefix("vtkLagrange")
    if len(degrees) != 3 or min(degrees[:2]) < 1 or shape in ("Triangle", "Tetra"):
        degrees = 3 * [next(p for p in range(1, size + 2) if nodes(p, p, p) >= size)]
    expected = size if (shape, size) in (("Triangle", 7), ("Tetra", 15)) else nodes(*degrees)  # those have bubbles
    if size == expected:
        cell.GetPointIds().SetNumberOfIds(size)
        cell.GetPoints().SetNumberOfPoints(size)
        if shape == "Wedge":
            cell.SetOrder(*degrees, size)
        elif shape in ("Quadrilateral", "Hexahedron"):
            cell.SetOrder(*degrees[: cell.GetCellDimension()])
    return expected


def integers(attributes: Any, name: str, count: int) -> np.ndarray:
    """Remove an array from the ``attributes`` of ``count`` points or cells. Shape (count, components); 0 if absent."""
    array = attributes.GetArray(name)
    values = vtk_to_numpy(array).astype(np.int64).reshape(count, -1) if array and count else np.zeros((count, 1), int)
    attributes.RemoveArray(name)
    return values


def piece(data: Any) -> tuple[np.ndarray, list]:
    """A dataset as arrays, without its ghost cells, its blanked cells, and the cells at its blanked points.

    :returns: the points, and for each type of cell: whether it is a strip, the numbers of the cells, their nodes,
        and the three parts of its :func:`layout`.
    """
    if not data.GetNumberOfPoints():
        return np.empty((0, 3)), []
    cell_data = data.GetCellData()
    count = data.GetNumberOfCells()
    kept = integers(cell_data, GHOSTS, count)[:, 0] & LEFT_OUT == 0
    kept &= integers(cell_data, GHOST_LEVELS, count)[:, 0] == 0
    degrees = integers(cell_data, DEGREES, count)
    blanked = integers(data.GetPointData(), GHOSTS, data.GetNumberOfPoints())[:, 0] & FLAGS.HIDDENPOINT != 0
    if not (data.IsA("vtkPolyData") or data.IsA("vtkUnstructuredGrid")):
        data = unstructured(data)  # with no flags left, it keeps every cell

    blocks = []
    start = 0
    for types, offsets, vertices in cell_lists(data):
        own = slice(start, start + len(types))
        keys = np.column_stack([types, np.diff(offsets), degrees[own]])
        runs = keys[np.diff(keys, axis=0, prepend=-1).any(axis=1)]
        for key in np.unique(runs, axis=0):
            kind, size, *orders = key.tolist()
            rows = np.flatnonzero(np.all(keys == key, axis=1) & kept[own])
            nodes = vertices[offsets[rows, None] + np.arange(size)]  # (cells, size)
            if (visible := ~blanked[nodes].any(axis=1)).any():
                is_strip = kind == model.VTK_TRIANGLE_STRIP
                blocks.append((is_strip, start + rows[visible], nodes[visible], *layout(kind, size, orders)))
        start += len(types)
    points = vtk_to_numpy(data.GetPoints().GetData()).astype(float)
    points[blanked & ~np.isfinite(points).all(axis=1)] = 0  # a blanked point need have no position
    return points, blocks


def unstructured(grid: Any) -> Any:
    """A structured ``grid`` with its points and cells listed, in the same order."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    cells = vtkAppendFilter()
    cells.SetOutputPointsPrecision(cells.DOUBLE_PRECISION)
    cells.AddInputData(grid)
    cells.Update()
    return cells.GetOutput()


def complaint(window: Any) -> str | None:
    """The first thing that VTK reported. It only warns of data that it could not read."""
    for report in re.split(r"(?m)^(?:ERROR|(?:Generic )?Warning): In .*\n", window.GetOutput() or ""):
        if report.strip() and "with older reader" not in report:
            addresses_and_paths = r"^\w+ \(0x\w+\): |(for|from|in) file:? *\S*|/\S+"
            return re.sub(addresses_and_paths, "", " ".join(report.split())).strip()[:200]
    return None
