"""blowup decompose: the gradient, rotational and harmonic parts of measured vectors."""

import errno
import os
from argparse import Namespace
from pathlib import Path

import numpy as np
from firedrake import COMM_WORLD, Function

from .. import (
    BochnerLaplacian,
    HelmholtzDecomposition,
    Spectrum,
    field_from_arrays,
    helmholtz_decomposition,
    progress,
    smooth_field,
)
from ..errors import MAX_DEGREE, check_integer
from ..inputs.files import suffix_of
from ..inputs.files.vectors import READERS, Array, read_vectors
from ..inputs.named.builtin import find_builtin
from ..measured.smoothing import check_length
from ..mesh.building import mesh_of
from ..output.whole_files import check_writable
from ..parallel import on_root
from ..surface.surface import Surface
from .common import report, reporting, surface_of, table
from .output_files import check_mesh, check_paths

SUFFIXES = ".vtu", ".npz", ".gii"
MOST_MODES, FEWEST_MODES = 100, 12
MODES_TIMES_CELLS = 5_000_000
"""What a picture's spectrum may cost by default. That many take under a minute, and 2 GB."""


def run(arguments: Namespace) -> None:
    """Split, print and write the field that the parsed ``arguments`` name."""
    with reporting() as notes:
        path, name = on_root(COMM_WORLD, lambda: _source_of_vectors(arguments))
        _check(arguments, path)
        progress.stage(f"reading the vectors in {path}")
        array = on_root(COMM_WORLD, lambda: read_vectors(path, name, arguments.on))
        surface = surface_of(arguments, arguments.degree)
        on = _kind_of_rows(array, arguments.on, surface, path)
        mesh = mesh_of(surface)
        check_mesh(arguments, mesh)

        field = field_from_arrays(mesh, degree=arguments.degree, **{f"{on}_vectors": array.values})
        if arguments.length is not None:
            field = smooth_field(field, arguments.length, curvature=arguments.curvature)
        parts = helmholtz_decomposition(field)
        spectrum = _modes(arguments, field, len(surface.triangulation.faces))
        in_modes = {}
        if spectrum is not None:
            energies = np.array([spectrum.coefficients(getattr(parts, part)) ** 2 for part in parts.energies])
            in_modes = {"eigenvalues": spectrum.eigenvalues, "mode_energies": energies}
        try:
            for output in arguments.output:
                progress.stage(f"writing {output}")
                parts.save(output, **in_modes)
            if arguments.plot:
                progress.stage(f"drawing {arguments.plot}")
                parts.plot(arguments.plot, spectrum)
        finally:  # last, so that the JSON has the notes of the files
            facts = {"vectors": array.name, "on": on, "notes": list(dict.fromkeys(surface.notes + notes))}
            _report(arguments, parts, in_modes, facts | {"cells": len(surface.triangulation.faces)})


def _source_of_vectors(arguments: Namespace) -> tuple[Path, str | None]:
    """The file that holds the vectors, and their name in it, if one is given."""
    given = arguments.vectors
    if given is not None:
        file, _, name = given.rpartition(":")
        if os.path.isfile(given):
            return Path(given), None
        if os.path.isfile(file):
            return Path(file), name
        for missing in (given, file):
            if suffix_of(Path(missing)) in READERS:
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), missing)
    if find_builtin(arguments.surface) or suffix_of(Path(arguments.surface)) not in READERS:
        raise ValueError(f"{arguments.surface} holds no arrays that can be read: give --vectors FILE")
    return Path(arguments.surface), given


def _check(arguments: Namespace, vectors: Path) -> None:
    """Refuse what is wrong before any file is read."""
    check_integer("--degree", arguments.degree, 1, MAX_DEGREE)
    if arguments.modes is not None:
        check_integer("--modes", arguments.modes, 0)
    if arguments.length is not None:
        check_length(arguments.length, "--length")

    def check_outputs() -> None:
        for output in map(Path, arguments.output):
            check_writable(output, SUFFIXES)
            if output.exists() and vectors.exists() and output.samefile(vectors):
                raise ValueError(f"the output {output} would replace the input")

    on_root(COMM_WORLD, check_outputs)
    check_paths(arguments)


def _kind_of_rows(array: Array, on: str | None, surface: Surface, path: Path) -> str:
    """Whether an array has a row for each "vertex" or for each "face" of the surface's file."""
    counts = {"vertex": len(surface.triangulation.welded), "face": surface.triangulation.face_count}
    rows = len(array.values)
    kinds = [kind for kind in counts if counts[kind] == rows and (array.on or on) in (kind, None)]
    if len(kinds) == 2:
        raise ValueError(f"{path}: the surface has {rows:,} vertices and as many faces: choose with --on")
    if not kinds:
        said = f", one for each {array.on or on}" if array.on or on else ""
        raise ValueError(
            f"{path} has {rows:,} vectors{said}, but the surface has {counts['vertex']:,} vertices and "
            f"{counts['face']:,} faces"
        )
    return kinds[0]


def _modes(arguments: Namespace, field: Function, cells: int) -> Spectrum | None:
    """The eigenfields for the energy spectrum, if one is wanted."""
    if arguments.modes == 0 or (arguments.modes is None and not arguments.plot):
        return None
    operator = BochnerLaplacian(field.function_space().mesh(), arguments.degree, arguments.curvature)
    affordable = int(np.clip(MODES_TIMES_CELLS // cells, FEWEST_MODES, MOST_MODES))
    with progress.within("energy spectrum"):
        return operator.eigenpairs(arguments.modes or min(affordable, operator.unknowns))


def _report(arguments: Namespace, parts: HelmholtzDecomposition, in_modes: dict[str, np.ndarray], facts: dict) -> None:
    """Print the energy of each part, as a table or as JSON."""
    total = sum(parts.energies.values())
    shares = {part: energy / (total or 1) for part, energy in parts.energies.items()}
    header = ["part", "energy", "share"]
    rows = [[part, f"{parts.energies[part]:.4g}", f"{share:.1%}"] for part, share in shares.items()]
    result = facts | {name: vars(arguments)[name] for name in ("surface", "degree", "length")}
    result |= {"energy": total, "energies": parts.energies, "shares": shares}
    result["harmonic_dimension"] = parts.harmonic_dimension
    if in_modes:
        header.append(f"in {len(in_modes['eigenvalues']):,} modes")
        for row, energies in zip(rows, in_modes["mode_energies"]):
            row.append(f"{energies.sum() / (total or 1):.1%}")
        result["eigenvalues"] = in_modes["eigenvalues"].tolist()
        result["mode_energies"] = dict(zip(shares, in_modes["mode_energies"].tolist()))
    smoothed = "" if arguments.length is None else f", smoothed over {arguments.length:g}"
    text = (
        f"{arguments.surface}: {facts['cells']:,} triangles, a vector for each {facts['on']}{smoothed}\n"
        f"energy {total:.4g}; independent harmonic fields: {parts.harmonic_dimension}\n\n"
    )
    report(arguments, result, text + table(header, rows))
