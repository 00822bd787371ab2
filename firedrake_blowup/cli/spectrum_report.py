"""A spectrum as a table, and as JSON."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from .. import Spectrum
from ..bochner.cones import STRONG
from ..mesh.source import origin
from ..output.digits import rounded_up, supported_digits
from ..solvers.ritz import REPEAT
from ..surface.connection import FLAT, angle_defects
from ..surface.surface import Surface
from .common import note, report, table

LARGE_SHARE = 0.05
"""The share of an eigenvalue in the vertex term from which the vertex weight matters more than the mesh."""
ZERO = 1e-3 * REPEAT
"""With no error estimate, an eigenvalue below this multiple of 1 / area is printed as 0."""
NO_ESTIMATE = "no error estimate: the residual is only the solver's. Leave --degree out for the surface's own values"
FIELDS = {1: "vector fields", 2: "line fields", 4: "cross fields"}


def report_spectrum(arguments: Namespace, spectrum: Spectrum, notes: list[str]) -> None:
    """Print a spectrum with its settings. All ranks must call this.

    :arg arguments: those of ``blowup eigs``, which choose between the table and JSON.
    :arg spectrum: the result.
    :arg notes: the notes so far, which the JSON lists.
    """
    operator = spectrum.operator
    source = origin(operator.mesh)
    assert source is not None
    surface = source.surface
    estimated = spectrum.errors is not None
    if not estimated and (warning := _vertex_note(spectrum, surface)):
        note(warning)
        notes = [*notes, warning]
    result = {
        "eigenvalues": spectrum.eigenvalues.tolist(),
        "errors": None if spectrum.errors is None else spectrum.errors.tolist(),
        "surface_errors": None if spectrum.surface_errors is None else spectrum.surface_errors.tolist(),
        "shortfall": spectrum.shortfall,
        "residuals": spectrum.residuals.tolist(),
        "vertex_shares": None if estimated else spectrum.vertex_shares.tolist(),
        "multiplicities": [size for _, size in spectrum.multiplicities()],
        "solver": spectrum.solver,
        "counted": spectrum.counted,
        "open_ended": spectrum.open_ended,
        "surface": arguments.surface,
        "cells": len(surface.faces),
        "unknowns": operator.unknowns,
        "degree": operator.space.degree,
        "geometry_degree": surface.geometry.degree,
        "gauss_curvature": surface.geometry.gauss_curvature or None,
        "curvature": spectrum.curvature,
        "curvature_reason": operator.curvature_choice.reason,
        "boundary": arguments.boundary,
        "symmetry": arguments.symmetry,
        "vertex_weight": operator.vertex_weight,
        "tol": arguments.tol,
        "notes": notes,
    }
    report(arguments, result, "\n".join([*_heading(result, surface), "", _table(spectrum)]))


def _heading(result: dict, surface: Surface) -> Iterator[str]:
    """The lines above the table, from the entries of the JSON: the problem, how it was solved, and how well."""
    boundary = f"{result['boundary']} boundary" if len(surface.connectivity.boundary_edges) else "closed"
    if not isinstance(result["boundary"], str):
        boundary = f"fixed on the edges tagged {', '.join(map(str, result['boundary']))}"
    fields = FIELDS.get(result["symmetry"], "{symmetry}-fold fields".format(**result))
    yield f"{result['surface']}: {fields} on {_what_was_solved(result, surface)}, {boundary}"

    size = "degree {degree} on {cells:,} triangles, {unknowns:,} unknowns".format(**result)
    check = "no eigenvalue is missing" if result["counted"] else "not counted (--solver direct counts)"
    if result["errors"] is None:
        shape = f"geometry degree {surface.geometry.degree}"
        if surface.geometry.gauss_curvature:
            shape = f"exact triangles of curvature {surface.geometry.gauss_curvature:g}"
        yield f"{size}, {shape}, curvature {result['curvature']}"
        yield f"{result['solver']} solver; {check}"
        yield NO_ESTIMATE
        return
    yield f"solved at {size}; {check}"

    left_open = max(result["surface_errors"])
    if result["tol"] is None:
        verdict = f"errors up to {_percent(max(result['errors']))}"
        verdict = f"stopped with {verdict}" if result["shortfall"] else verdict
        yield verdict + f"; the input leaves up to {_percent(left_open)} open" * bool(left_open)
        return
    verdict = "NOT met" if result["shortfall"] else "met"
    if left_open > result["tol"]:
        verdict += ", and" if result["shortfall"] else " for the model only:"
        verdict += f" the file determines its surface's values only to {rounded_up(left_open)}"
    yield f"tolerance {result['tol']:g}: {verdict}"


def _percent(error: float) -> str:
    return f"{100 * float(rounded_up(error)):g}%"


def _what_was_solved(result: dict, surface: Surface) -> str:
    """The surface and its curvature model, in a user's words."""
    connection = surface.connection.as_model(result["curvature"])
    if not surface.geometry.flat:
        return "the curved surface"
    if connection.model == "normals":
        return f"a part with creases ({result['curvature_reason']})"
    if connection.model == "vertices" or connection.settled:
        return "the polyhedron"
    return "the smooth surface that the triangles sample" if surface.triangulation.embedded else "the given lengths"


def _clusters(spectrum: Spectrum) -> Iterator[tuple[str, float, str, slice]]:
    """For each cluster: its modes, its mean, its multiplicity, and its place in the list."""
    start = 0
    for value, size in spectrum.multiplicities():
        end = min(start + size, len(spectrum))
        modes = str(start) if end == start + 1 else f"{start}-{end - 1}"
        bound = ">=" if spectrum.open_ended and end == len(spectrum) else ""
        yield modes, value, f"{bound}{size}", slice(start, end)
        start = end


def _table(spectrum: Spectrum) -> str:
    """A row for each cluster. The surface errors get a column unless the input is exact."""
    rows = []
    if spectrum.errors is None or spectrum.surface_errors is None:
        name = "discrete eigenvalue"
        titles = ["residual", "vertex share"]
        for modes, value, size, members in _clusters(spectrum):
            digits = f"{value:#.10g}" if value > ZERO * spectrum.operator.scale else "0"
            residual = spectrum.residuals[members].max()
            rows.append([modes, digits, size, f"{residual:.0e}", f"{spectrum.vertex_shares[members].max():.2%}"])
    else:
        name = "eigenvalue"
        titles = ["relative error", "surface error"][: 1 + int(spectrum.surface_errors.any())]
        for modes, value, size, members in _clusters(spectrum):
            errors = [column[members].max() for column in (spectrum.errors, spectrum.surface_errors)[: len(titles)]]
            unit = "" if value else " / area"
            rows.append([modes, supported_digits(value, max(errors)), size, *(rounded_up(e) + unit for e in errors)])
    return table(["modes", name, "multiplicity", *titles], rows)


def _vertex_note(spectrum: Spectrum, surface: Surface) -> str | None:
    """Warn if the vertices spoil a result that has no error estimate.

    At a cone where fields go as r^a with a small a, plain shape functions miss energy that the vertex share does not
    show. On a scan that keeps all its defects, the missing energy is as large as the eigenvalue.
    """
    share = np.max(spectrum.vertex_shares)
    if spectrum.curvature == "vertices":
        defects = angle_defects(surface.geometry)[surface.connection.as_model("vertices").cones]
        exponents = abs(np.angle(np.exp(1j * spectrum.operator.space.symmetry * defects))) / (2 * np.pi - defects)
        if np.any((FLAT < exponents) & (exponents < STRONG)):
            return (
                "the cells do not resolve the fields at the cone points, so these values can be off the polyhedron's "
                "by a factor of 2 or more, whatever the vertex share: leave --degree out for the polyhedron, or leave "
                "--curvature out for the smooth surface that the cells sample"
            )
    if share > LARGE_SHARE:
        return (
            f"{share:.0%} of an eigenvalue comes from the vertex term, and so depends on the vertex weight. The error "
            "can be larger than that: with no --degree it is estimated"
        )
    return None
