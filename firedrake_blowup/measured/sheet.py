"""The picture of a field, its parts, and their energy spectrum."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from math import isqrt
from os import PathLike
from typing import Any

import numpy as np
from firedrake import Function

from ..bochner.spectrum import Spectrum
from ..output.pictures import draw_sheet

BANDS = 24
"""The most bands of wavenumbers in a spectrum. The energy of a single mode means little, as those of a cluster mix."""
DECADES = 5
"""How far below its peak the axis of the energy reaches."""


def draw_parts(
    field: Function,
    parts: Mapping[str, Function],
    energies: Mapping[str, float],
    path: str | PathLike,
    spectrum: Spectrum | None,
) -> None:
    """Draw a field and its parts, each under its share of the energy, and their energies in a ``spectrum``, if any."""
    total = sum(energies.values()) or 1
    titles = ["field", *(f"{name}: {energies[name] / total:.1%} of the energy" for name in parts)]
    chart = None
    if spectrum is not None:
        in_modes = {name: spectrum.coefficients(u) ** 2 for name, u in {"field": field, **parts}.items()}
        chart = partial(_draw_spectrum, np.sqrt(spectrum.eigenvalues), in_modes, total)
    draw_sheet([field, *parts.values()], path, titles=titles, as_parts=True, chart=chart)


def _draw_spectrum(wavenumbers: np.ndarray, in_modes: Mapping[str, np.ndarray], total: float, axes: Any) -> None:
    """Plot the energy in bands of equal width, each at the mean wavenumber of its modes."""
    edges = np.linspace(0, wavenumbers[-1], 1 + min(BANDS, isqrt(len(wavenumbers))))
    bands = np.unique(np.digitize(wavenumbers, edges[:-1]), return_inverse=True)[1]
    centres = np.bincount(bands, wavenumbers) / np.bincount(bands)
    energies = {name: np.bincount(bands, values) for name, values in in_modes.items()}
    peak = energies["field"].max() or 1
    axes.set(yscale="log", ylim=(peak / 10**DECADES, 3 * peak))
    for name, values in energies.items():
        style = {"color": "0.75", "linewidth": 5} if name == "field" else {"marker": "o", "markersize": 4}
        if values.any():
            axes.plot(centres, values, label=name, **style)
    share = in_modes["field"].sum() / total
    axes.set(title=f"{len(wavenumbers):,} modes hold {share:.1%} of the energy", ylabel="energy")
    axes.set_xlabel(r"wavenumber $\sqrt{\lambda}$ = 2$\pi$ / wavelength")
    axes.ticklabel_format(axis="x", scilimits=(-2, 4))
    axes.grid(linewidth=0.3)
    if axes.lines:
        axes.legend(fontsize="small")
