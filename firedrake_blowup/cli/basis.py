"""blowup basis: formulas and pictures of the basis forms that belong to a flag. It needs no Firedrake."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import combinations
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from FIAT.reference_element import UFCTriangle, make_lattice

from fiat_blowup import Flag, Form, basis_form, derivative_formula, form_formula
from fiat_blowup.coordinates import barycentric, barycentric_map
from fiat_blowup.higher_order import flag_potentials
from fiat_blowup.printing import form_name, potential_formula, potential_name
from fiat_blowup.rational import RationalFunctions

from ..output.whole_files import PICTURE_SUFFIXES, check_writable, whole_file

MAX_VERTICES = 7
# By the number of vertices. Beyond these, the exact orthogonal complements take more than a few seconds.
MAX_DEGREES = {1: 10, 2: 10, 3: 10, 4: 6, 5: 4, 6: 4, 7: 3}
MAX_PICTURES = 24
PICTURES_IN_A_ROW = 6


class Picture(NamedTuple):
    """A k-form on the triangle, with its name in LaTeX."""

    title: str
    k: int
    form: Form


def run(arguments: Namespace) -> None:
    """Print the forms of the flags in the parsed ``arguments``, and draw them if asked.

    :raises ValueError: if a flag is malformed or too large, or has no form of the wanted degree.
    """
    flags = list(map(Flag.parse, arguments.flags))
    for flag in flags:
        _check(flag, arguments)
    wanted = range(MAX_VERTICES) if arguments.k is None else [arguments.k]
    lines = [line for flag in flags for line in _formulas(flag, arguments.degree, wanted, arguments.latex)]
    if not lines:
        raise ValueError(
            f"at degree {arguments.degree}, no {arguments.k}-form belongs to {' or '.join(arguments.flags)}"
        )
    if arguments.plot:
        pictures = [picture for flag in flags for picture in _pictures(flag, arguments.degree, wanted)]
        if len(pictures) > MAX_PICTURES and arguments.degree > 1:
            raise ValueError(
                f"--plot draws up to {MAX_PICTURES} forms, not {len(pictures)}: choose with -k, or fewer flags"
            )
        check_writable(arguments.plot, PICTURE_SUFFIXES)
        whole_file(arguments.plot, lambda path: _plot(pictures, path))

    print(*lines, sep="\n")
    if not arguments.latex:
        print("where lambda_S sums the barycentric coordinates in S, and phi_W is the Whitney form with integral 1")


def _check(flag: Flag, arguments: Namespace) -> None:
    size = len(flag.vertices)
    if size > MAX_VERTICES:
        raise ValueError(f"the flag {flag} has {size} vertices, and the limit is {MAX_VERTICES}")
    if missing := set(range(size)) - set(flag.vertices):
        raise ValueError(f"the flag {flag} lacks vertex {min(missing)}: it must use each of 0 to n once")
    if not 1 <= arguments.degree <= MAX_DEGREES[size]:
        raise ValueError(f"on {size} vertices the degree must be from 1 to {MAX_DEGREES[size]}, not {arguments.degree}")
    if arguments.plot and size != 3:
        raise ValueError(f"--plot draws forms on the triangle, and the flag {flag} has {size} vertices")


def _formulas(flag: Flag, degree: int, wanted: Sequence[int], latex: bool) -> list[str]:
    """A line for each k-form of the flag with k in ``wanted``: its Whitney form, its potentials b, and their d b."""
    lines = []
    if flag.dimension in wanted:
        name = form_name(flag, latex)
        lines += [f"{name} = {form_formula(flag, latex)}", f"d {name} = {derivative_formula(flag, latex)}"]
    for k in range(flag.dimension):
        for number, b in enumerate(flag_potentials(flag, k, degree) if {k, k + 1} & set(wanted) else (), 1):
            name = potential_name(flag, k, number, latex)
            formula = potential_formula(b, latex)
            lines += [f"{name} = {formula}"] * (k in wanted) + [f"d {name} = d({formula})"] * (k + 1 in wanted)
    return lines


def _pictures(flag: Flag, degree: int, wanted: Sequence[int]) -> list[Picture]:
    """The k-forms of the flag with k in ``wanted``."""
    pictures = [Picture(form_name(flag, latex=True), flag.dimension, basis_form(flag))]
    for k in range(flag.dimension):
        for number, b in enumerate(flag_potentials(flag, k, degree), 1):
            name = potential_name(flag, k, number, latex=True)
            pictures += [Picture(name, k, b.form), Picture(f"d{name}", k + 1, b.derivative)]
    return [picture for picture in pictures if picture.k in wanted]


def _plot(pictures: Sequence[Picture], path: Path) -> None:
    """For each form, a graph and contours of a scalar, or the size and the direction of a 1-form."""
    from matplotlib.figure import Figure

    cell = UFCTriangle()
    cell.vertices = ((0.0, 0.0), (1.0, 0.0), (0.5, 0.75**0.5))
    fine = np.array(make_lattice(cell.vertices, 60))  # for the graph
    coarse = np.array(make_lattice(cell.vertices, 18, interior=1))  # for the arrows
    # Rings close to the vertices, where the functions turn fastest.
    rays = np.array(make_lattice(cell.vertices, 30))
    fine = np.unique(
        np.concatenate([fine, *(v + 1e-3 * (rays - v) for v in np.array(cell.vertices))]).round(12), axis=0
    )
    fine = fine[np.linalg.norm(fine[:, None] - cell.vertices, axis=-1).min(axis=1) > 5e-4]
    columns = min(len(pictures), PICTURES_IN_A_ROW)
    rows = 2 * ceil(len(pictures) / columns)
    figure = Figure(figsize=(4 * columns, 3.75 * rows), dpi=110, layout="constrained")
    for i, (name, k, form) in enumerate(pictures):
        proxy = [(axes, 1) for axes in combinations(range(2), k)]
        components = RationalFunctions.components([form], barycentric_map(cell)[1:], proxy)
        values, arrows = (components(barycentric(cell, x).clip(min=0)) for x in (fine, coarse))
        height = np.linalg.norm(values, axis=0).clip(max=8) if k == 1 else values[0].round(10)
        place = i + i // columns * columns + 1
        graph = figure.add_subplot(
            rows, columns, place, projection="3d", title=f"|${name}$|" if k == 1 else f"${name}$"
        )
        graph.plot_trisurf(*fine.T, height, cmap="viridis", linewidth=0, antialiased=False)
        flat = figure.add_subplot(rows, columns, place + columns, aspect="equal")
        levels = 1.001 * np.linspace(min(height.min(), 0), max(height.max(), 0), 21)
        figure.colorbar(flat.tricontourf(*fine.T, height, levels, cmap="viridis"), shrink=0.6, format="%.2g")
        if k == 1:
            flat.quiver(
                *coarse.T, *(arrows / np.linalg.norm(arrows, axis=0).clip(min=1e-12)), color="white", pivot="middle"
            )
        for vertex, position in enumerate(cell.vertices):
            flat.annotate(str(vertex), 1.1 * np.array(position) - (0.05, 0.04), ha="center", annotation_clip=False)
        flat.axis("off")
    figure.savefig(path)
