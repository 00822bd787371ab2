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
NO_ESTIMATE = "no error estimate: the residual is only the solver's, and --tol shows which digits are right"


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
    """The lines above the table, from the entries of the JSON."""
    shape = f"geometry degree {surface.geometry.degree}"
    if surface.geometry.gauss_curvature:
        shape = f"exact triangles of curvature {surface.geometry.gauss_curvature:g}"
    yield "{surface}: {cells:,} triangles, {unknowns:,} unknowns, degree {degree}, ".format(**result) + shape

    boundary = f"{result['boundary']} boundary" if len(surface.connectivity.boundary_edges) else "closed"
    if not isinstance(result["boundary"], str):
        boundary = f"fixed on the edges tagged {', '.join(map(str, result['boundary']))}"
    yield "curvature {curvature} ({curvature_reason}), symmetry {symmetry}, ".format(**result) + boundary

    check = "counted: no eigenvalue is missing" if result["counted"] else "not counted (--solver direct counts)"
    yield f"{result['solver']} solver, {check}"

    if result["errors"] is None:
        yield NO_ESTIMATE
        return
    verdict = "NOT met" if result["shortfall"] else "met"
    if (worst := max(result["surface_errors"])) > result["tol"]:
        verdict += ", and" if result["shortfall"] else " for the model only:"
        verdict += f" the file determines its surface's values only to {rounded_up(worst)}"
    yield f"tolerance {result['tol']:g}: {verdict}"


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
        titles = ["residual", "vertex share"]
        for modes, value, size, members in _clusters(spectrum):
            digits = f"{value:#.10g}" if value > ZERO * spectrum.operator.scale else "0"
            residual = spectrum.residuals[members].max()
            rows.append([modes, digits, size, f"{residual:.0e}", f"{spectrum.vertex_shares[members].max():.2%}"])
    else:
        titles = ["relative error", "surface error"][: 1 + int(spectrum.surface_errors.any())]
        for modes, value, size, members in _clusters(spectrum):
            errors = [column[members].max() for column in (spectrum.errors, spectrum.surface_errors)[: len(titles)]]
            unit = "" if value else " / area"
            rows.append([modes, supported_digits(value, max(errors)), size, *(rounded_up(e) + unit for e in errors)])
    return table(["modes", "eigenvalue", "multiplicity", *titles], rows)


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
                "by a factor of 2 or more, whatever the vertex share: add --tol for the polyhedron, or leave "
                "--curvature out for the smooth surface that the cells sample"
            )
    if share > LARGE_SHARE:
        return (
            f"{share:.0%} of an eigenvalue comes from the vertex term, and so depends on the vertex weight. The error "
            "can be larger than that: --tol refines the mesh, and estimates it"
        )
    return None
