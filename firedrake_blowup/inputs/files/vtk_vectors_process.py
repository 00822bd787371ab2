"""The script that reads the data arrays of VTK's files, in a :mod:`child <.child>` process."""

from typing import Any

import numpy as np
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkDataSetAttributes

NOT_SHOWN = vtkDataSetAttributes.DUPLICATECELL | vtkDataSetAttributes.HIDDENCELL | vtkDataSetAttributes.REFINEDCELL


def read(kind: str, path: str) -> dict[tuple[str, str], np.ndarray]:
    """The numeric arrays of one file, by their name and by "vertex" or "face".

    :arg kind: the type of its dataset, or "legacy".
    :raises ValueError: if VTK reports an error.
    """
    reader: Any = vtkIOLegacy.vtkDataSetReader() if kind == "legacy" else getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    if kind == "legacy":  # or it keeps only the first array of each role
        for role in ("Scalars", "Vectors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{role}On")()
    errors = []
    reader.AddObserver("ErrorEvent", lambda *_: errors.append(True))
    reader.SetFileName(path)
    reader.Update()
    if errors or (data := reader.GetOutput()) is None:
        raise ValueError("VTK cannot read its data arrays")
    found = {(name, "vertex"): array for name, array in numeric(data.GetPointData()).items()}
    if on_cells := numeric(data.GetCellData()):
        faces = is_face(data) & (on_cells.pop("vtkGhostType", 0) & NOT_SHOWN == 0)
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
