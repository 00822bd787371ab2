"""The script that reads the data arrays of VTK's files, in a :mod:`child <.child>` process."""

import runpy
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow

SURFACES = runpy.run_path(str(Path(__file__).with_name("vtk_process.py")))
"""The names in the script that reads the cells. A child cannot import from the package."""
END = "firedrake_blowup_end"
"""The legacy reader says nothing if numbers are missing. So an array of this name is appended, which it must reach."""


def read(kind: str, path: str, memory: int) -> dict[tuple[str, str], np.ndarray]:
    """The numeric arrays of one file, by their name and by "vertex" or "face".

    :arg kind: the type of its dataset, or "legacy".
    :arg memory: the bytes that reading may take.
    :raises ValueError: if VTK complains, or an array is cut short.
    """
    SURFACES["read"]([], memory)  # with no files, it only limits the memory and collects the complaints
    reader: Any = vtkIOLegacy.vtkDataSetReader() if kind == "legacy" else getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    if kind == "legacy":  # or it keeps only the first array of each role
        for role in ("Scalars", "Vectors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{role}On")()
        with open(path, "a") as file:
            file.write(f"\nFIELD end 1\n{END} 1 1 char\n1\n")
    reader.SetFileName(path)
    reader.Update()
    if (message := SURFACES["complaint"](vtkOutputWindow.GetInstance())) or (data := reader.GetOutput()) is None:
        raise ValueError(f"VTK cannot read its data arrays: {message}")
    tables = data.GetPointData(), data.GetCellData(), data.GetFieldData()
    if kind == "legacy" and not any(table.HasArray(END) for table in tables):
        raise ValueError("VTK cannot read its data arrays: one is cut short, or has an entry that is no number")
    for table in tables:
        table.RemoveArray(END)
    found = {(name, "vertex"): array for name, array in numeric(data.GetPointData()).items()}
    if on_cells := numeric(data.GetCellData()):
        faces = is_face(data) & (on_cells.pop(SURFACES["GHOSTS"], 0) & SURFACES["LEFT_OUT"] == 0)
        found |= {(name, "face"): array[faces] for name, array in on_cells.items()}
    return found


def numeric(attributes: Any) -> dict[str, np.ndarray]:
    """The arrays of numbers among the ``attributes`` of points or cells."""
    arrays = (attributes.GetArray(i) for i in range(attributes.GetNumberOfArrays()))
    return {array.GetName(): vtk_to_numpy(array) for array in arrays if array and not array.IsA("vtkBitArray")}


def is_face(data: Any) -> np.ndarray:
    """Whether each cell of a dataset has two dimensions."""
    types = [data.GetCellType(i) for i in range(data.GetNumberOfCells())]
    _, first, which = np.unique(types, return_index=True, return_inverse=True)
    return np.array([data.GetCell(i).GetCellDimension() == 2 for i in first], dtype=bool)[which]
