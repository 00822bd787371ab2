"""blowup field: the smoothest direction field, and its singularities."""

from argparse import Namespace
from fractions import Fraction

from firedrake import COMM_WORLD

from .. import BochnerLaplacian, DirectionField, smoothest_field
from ..errors import MAX_DEGREE, check_integer
from ..inputs.files.constraints import read_constraints
from ..mesh.building import mesh_of
from ..output.sampling import is_embedded
from ..parallel import on_root
from ..spaces.tangent_space import MAX_SYMMETRY
from ..surface.surface import Surface
from .common import report, reporting, surface_of, table
from .output_files import check_mesh, check_paths, write_outputs


def run(arguments: Namespace) -> None:
    """Compute, print and write the field that the parsed ``arguments`` ask for."""
    with reporting() as notes:
        if arguments.symmetry is None:
            crosses = "curvature" in arguments.align or any(path.lower().endswith(".rosy") for path in arguments.output)
            arguments.symmetry = 4 if crosses else 1
        _check(arguments)
        options = {name: value for name in ("crease_angle", "strength") if (value := vars(arguments)[name]) is not None}
        if arguments.constraints is not None:
            options |= on_root(COMM_WORLD, lambda: read_constraints(arguments.constraints))._asdict()
        surface = surface_of(arguments, arguments.degree)
        mesh = mesh_of(surface)
        check_mesh(arguments, mesh)
        operator = BochnerLaplacian(mesh, arguments.degree, arguments.curvature, symmetry=arguments.symmetry)
        arguments.curvature = operator.curvature
        field = smoothest_field(operator, arguments.align, **options)
        assert field.computed is not None
        arguments.degree = field.computed.ufl_element().degree()
        try:
            write_outputs(arguments, field)
        finally:  # last, so that the JSON has the notes of the files
            _report(arguments, surface, field, is_embedded(mesh), notes)


def _check(arguments: Namespace) -> None:
    """Refuse what is wrong before the mesh is read."""
    if arguments.degree is not None:
        check_integer("--degree", arguments.degree, 1, MAX_DEGREE)
    check_integer("--symmetry", arguments.symmetry, 1, MAX_SYMMETRY)
    if arguments.geometry_degree is not None:
        check_integer("--geometry-degree", arguments.geometry_degree, 1, MAX_DEGREE)
    if arguments.strength is not None and "curvature" not in arguments.align:
        raise ValueError("--strength needs --align curvature")
    has_creases = arguments.align or arguments.smooth or arguments.curvature in (None, "normals")
    if arguments.crease_angle is not None and not has_creases:
        raise ValueError("--crease-angle needs --align, --smooth, or the curvature of the normals")
    check_paths(arguments)


def _report(arguments: Namespace, surface: Surface, field: DirectionField, embedded: bool, notes: list[str]) -> None:
    """Print the energy and the singularities, as a table or as JSON."""
    n = arguments.symmetry
    rows, found = [], []
    for s in field.singularities:
        position = s.position.tolist() if embedded else None
        found.append({"index": s.index, "face": s.face, "vertex": s.vertex, "position": position})
        place = f"vertex {s.vertex}" if s.face is None else f"face {s.face}"
        rows.append((_fraction(s.index, n), place, *(f"{x:.5g}" for x in position or ())))
    total = round(n * sum(s.index for s in field.singularities)) / n
    settings = {name: vars(arguments)[name] for name in ("surface", "degree", "curvature", "symmetry", "align")}
    result = {"energy": field.energy, "singularities": found, "index_sum": total, "cells": len(surface.faces)}
    aligned = f", aligned with the {' and the '.join(arguments.align)}" if arguments.align else ""
    text = (
        f"{arguments.surface}: {len(surface.faces):,} triangles, degree {arguments.degree}, symmetry {n}, "
        f"curvature {arguments.curvature}{aligned}\n"
        f"energy {field.energy:.6g}; singularities: {len(found)}, whose indices sum to {_fraction(total, n)}"
    )
    if rows:
        text += "\n\n" + table(("index", "at", *"xyz" * embedded), rows)
    report(arguments, result | settings | {"notes": list(dict.fromkeys(surface.notes + notes))}, text)


def _fraction(index: float, symmetry: int) -> str:
    return str(Fraction(round(index * symmetry), symmetry))
