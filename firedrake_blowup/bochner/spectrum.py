"""Eigenvalues and eigenfields of a Bochner Laplacian, with what is known of their errors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import Function
from numpy.typing import ArrayLike

from .. import progress
from ..errors import SpectrumError
from ..output.digits import supported_digits
from ..output.field_files import write_fields
from ..output.pictures import plot_fields
from ..output.sampling import Sampler
from ..solvers.eigen import Eigenpairs
from ..solvers.ritz import REPEAT
from ..spaces.condensation import cell_energies
from .modal_basis import ModalBasis
from .products import orthonormal
from .pull_back import GivenCells
from .shape_gradients import check_differentiable, shape_gradients

TITLE_PRECISION = 1e-5
"""The title of a picture has room for the digits down to this relative error."""


class Spectrum:
    """The lowest eigenpairs in ascending order, from :func:`bochner_eigenpairs` or ``operator.eigenpairs``.

    Every attribute exists however it was asked for. The fields and what derives from them are computed on first use,
    so all ranks must ask for them together.

    :arg operator: the :class:`BochnerLaplacian` that was solved.
    :arg pairs: the eigensolver's result.
    """

    def __init__(self, operator: Any, pairs: Eigenpairs) -> None:
        self._pairs = pairs
        self.operator = operator
        """The :class:`BochnerLaplacian`. With an estimate, its mesh and degree are those of the best round."""
        self.curvature: str = operator.curvature
        """The curvature model that was used."""
        self.eigenvalues: np.ndarray = pairs.values
        """The eigenvalues with their repeats. Shape (count,)."""
        self.beyond: np.ndarray = pairs.beyond
        """The further eigenvalues of the last cluster, if ``count`` cuts through it."""
        self.residuals: np.ndarray = pairs.residuals
        """The solver's relative residuals, ``|A x - lambda M x| / ((lambda + 1 / area) |M x|)``.

        Within a repeated eigenvalue they are those of its own vectors, before these are turned to a fixed basis."""
        self.rounding: np.ndarray = pairs.rounding
        """The rounding bound: how far rounding errors can have moved each eigenvalue, at the very worst."""
        self.solver: str = pairs.solver
        """The solver that ran: ``"dense"``, ``"direct"`` or ``"iterative"``."""
        self.counted = bool(pairs.counted)
        """Whether an inertia check has shown that no eigenvalue is missing. Without one, that is only likely."""
        self.open_ended = bool(pairs.open_ended)
        """Whether the last cluster may go on past what was found, so that its multiplicity is a lower bound."""
        self.errors: np.ndarray | None = None
        """Each eigenvalue's estimated relative error, or for a 0 its error times the area. None for a given degree."""
        self.surface_errors: np.ndarray | None = None
        """What the input leaves open of each eigenvalue, in the same units. None for a given degree."""
        self.shortfall: str | None = None
        """Why ``tol``, or the default accuracy, was not met. None if it was, and for a given degree."""
        self.rounds: list[tuple[int, int, float]] = []
        """The ``cells``, the ``degree`` and the largest estimated ``error`` of each round of the search."""
        self.given_cells: GivenCells | None = None
        """What brings the fields back to the caller's mesh, if the default has solved on another."""
        self.cluster_sizes: list[int] = self._sizes_within(REPEAT)
        """The size of each cluster of eigenvalues that cannot be told apart. The last includes those ``beyond``."""

    def __len__(self) -> int:
        return len(self.eigenvalues)

    def __repr__(self) -> str:
        return f"Spectrum({np.array2string(self.eigenvalues, separator=', ')})"

    def first(self, count: int) -> Spectrum:
        """Shorten the list.

        :arg count: how many eigenpairs to keep.
        :returns: a spectrum of the lowest ``count`` eigenpairs, with no error estimates.
        """
        pairs = self._pairs
        kept = {name: getattr(pairs, name)[:count] for name in ("values", "vectors", "residuals", "rounding")}
        beyond = np.append(pairs.values[count:], pairs.beyond)
        guards = np.array(self.start_vectors()[-(-count // self.copies) :])
        return Spectrum(self.operator, pairs._replace(**kept, beyond=beyond, guard_vectors=guards))

    @property
    def copies(self) -> int:
        """2 if every second eigenfield is the quarter turn of the one before, and else 1."""
        return 2 if self.operator.space.oriented and self.solver != "dense" else 1

    def start_vectors(self) -> list[np.ndarray]:
        """List all the eigenvectors that the solver found, to start another solve from.

        :returns: the owned unknowns of each, with the guard vectors, and without the quarter turns.
        """
        return [*self._pairs.vectors[:: self.copies], *self._pairs.guard_vectors]

    def with_errors(
        self,
        *,
        errors: np.ndarray,
        surface_errors: np.ndarray,
        zeros: np.ndarray,
        cluster_sizes: Sequence[int],
        open_ended: bool,
        counted: bool,
        rounds: Sequence[tuple[int, int, float]] = (),
        shortfall: str | None = None,
    ) -> Spectrum:
        """Attach the findings of error control. Each argument but ``zeros`` becomes the attribute of its name.

        :arg zeros: which eigenvalues lie within their error of 0, and are to be given as 0.
        :returns: a new spectrum of the same eigenpairs.
        """
        values = np.where(zeros, 0, self.eigenvalues)
        spectrum = Spectrum(self.operator, self._pairs._replace(values=values, counted=counted, open_ended=open_ended))
        spectrum.errors = errors
        spectrum.surface_errors = surface_errors
        spectrum.cluster_sizes = [int(size) for size in cluster_sizes]
        spectrum.rounds = list(rounds)
        spectrum.shortfall = shortfall
        return spectrum

    def coefficients(self, u: Any) -> np.ndarray:
        """Expand a field in the eigenfields; or for an index, give that eigenfield in the basis of ``operator.space``.

        :arg u: a vector Function or UFL expression on the mesh of the ``fields``. Or the index of an eigenvalue.
        :returns: the L2 product of u with each of the ``fields``, the same on all ranks. Their squares are its energy
            spectrum. For an index, the coefficients that this rank owns, normalised in the mass matrix.
        :raises ValueError: if ``u`` is no finite vector field on that mesh.
        """
        if isinstance(u, Integral):
            return self.operator.extend(self._pairs.vectors[int(u)])
        self._check_unmoved()
        return self._basis.coefficients(u)

    def combine(self, coefficients: ArrayLike) -> Function:
        """Sum the eigenfields, each times a number. ``combine(coefficients(u))`` is the part of u in their span.

        :arg coefficients: one for each of the ``fields``, or for the first few.
        :returns: a Function of the same space as those.
        :raises ValueError: if there are more coefficients than fields, or they are not real and finite.
        """
        self._check_unmoved()
        return self._basis.combine(coefficients)

    @cached_property
    def _basis(self) -> ModalBasis:
        return ModalBasis(self.fields)

    def multiplicities(self, tolerance: float | None = None) -> list[tuple[float, int]]:
        """List the distinct eigenvalues, and how often each occurs.

        The last multiplicity includes the repeats that were found beyond the end of the list. It is a lower bound if
        ``open_ended``, or for a tolerance above 1e-7: the solvers look no further than that.

        :arg tolerance: the relative distance up to which neighbours count as equal. By default it is 1e-7, or with
            ``errors`` whatever the error estimates cannot tell apart.
        :returns: the mean and the size of each cluster.
        """
        sizes = self.cluster_sizes if tolerance is None else self._sizes_within(tolerance)
        clusters = np.split(self.eigenvalues, np.cumsum(sizes)[:-1])
        return [(float(cluster.mean()), size) for cluster, size in zip(clusters, sizes)]

    def _sizes_within(self, tolerance: float) -> list[int]:
        """The sizes of the clusters that start within the list, if a relative gap above ``tolerance`` parts them."""
        values = np.append(self.eigenvalues, self.beyond)
        starts = np.flatnonzero(np.diff(values) > tolerance * (values[1:] + self.operator.scale)) + 1
        sizes = np.diff([0, *starts, len(values)])
        return sizes[: 1 + np.count_nonzero(starts < len(self))].tolist()

    def _check_unmoved(self) -> None:
        self.operator.space.geometry.snapshot.check_unmoved("Spectrum")

    @cached_property
    def fields(self) -> list[Function]:
        """The orthonormal eigenfields, as vectors in space: Functions of a broken space, vector ``bDG``.

        They are on the caller's mesh, except under ``tol``, where they are on ``operator.mesh``.

        :raises ValueError: if the caller's cells are too few to hold so many fields.
        """
        if self.given_cells is None:
            return self._own_fields
        fine = self.operator.space
        space = self.given_cells.space_for(fine, self.eigenvalues[-1])
        return orthonormal(space, map(space.field, self.given_cells.values(space, fine, self._cell_values())))

    @cached_property
    def _own_fields(self) -> list[Function]:
        """The ``fields`` on the cells that they were computed on, from which samples, files and pictures are made."""
        self._check_unmoved()
        space = self.operator.space
        fields = [space.field(space.cell_values(self.coefficients(i))) for i in range(len(self))]
        exact = not space.geometry.curved and self.operator.cells.factors is None
        return fields if exact else orthonormal(space, fields)

    def _cell_values(self) -> np.ndarray:
        """The complex values of the fields in the frames of the cells. Shape (count, cells, nodes)."""
        return np.array([self.operator.space.cell_values(self.coefficients(i)) for i in range(len(self))])

    @cached_property
    def vertex_shares(self) -> np.ndarray:
        """The share of each eigenvalue that comes from the vertex term, and 0 for a zero eigenvalue."""
        progress.stage("measuring the vertex term")
        space = self.operator.space
        values = self._cell_values()
        energies = space.comm.allreduce(cell_energies(self.operator.cells.vertex_term(), values).sum(axis=1)).clip(0)
        positive = self.eigenvalues > REPEAT * self.operator.scale
        return np.divide(energies, self.eigenvalues, out=np.zeros(len(self)), where=positive)

    @cached_property
    def _sampler(self) -> Sampler:
        self._check_unmoved()
        return Sampler(self._own_fields, self.operator.space.symmetry)

    @cached_property
    def face_vectors(self) -> np.ndarray:
        """The fields on the faces, numbered as in the mesh's file or arrays. Shape (count, faces, 3)."""
        return self._sampler.face_vectors()

    @cached_property
    def vertex_vectors(self) -> np.ndarray:
        """The mean of each field around each vertex of the file, and 0 at unused ones. Shape (count, vertices, 3)."""
        return self._sampler.vertex_vectors()

    def shape_gradients(self, tolerance: float | None = None) -> np.ndarray:
        """Differentiate the eigenvalues by the positions of the vertices, for flat cells.

        These are the derivatives of the discrete eigenvalues, with the triangles, the curvature model and its creases
        held fixed. Each member of a cluster gets the gradient of the cluster's mean, as only that is differentiable.
        If ``count`` cuts through the last cluster, its other eigenfields are computed first.

        :arg tolerance: which eigenvalues form a cluster, as for :meth:`multiplicities`.
        :returns: an array of the shape (count, vertices, 3), in the numbering of the mesh's file or arrays. Unused
            vertices get 0, and the copies of a vertex that were welded share its gradient equally.
        :raises ValueError: for curved cells, a metric, edge lengths or a periodic mesh, and if the mesh has moved.
        :raises SpectrumError: if the last cluster is ``open_ended``.
        """
        self._check_unmoved()
        space = self.operator.space
        check_differentiable(space.geometry)
        if self.open_ended:
            raise SpectrumError(
                "the last cluster may go on past what was found, so it has no gradient: change the count"
            )
        sizes = [size for _, size in self.multiplicities(tolerance)]
        whole = self if sum(sizes) == len(self) else self.operator.eigenpairs(sum(sizes), start=self)
        # On an oriented surface the sparse solvers follow each field by its quarter turn, which has the same gradient.
        step = 2 if space.oriented and whole.solver != "dense" and not any(size % 2 for size in sizes) else 1
        values = np.array([space.cell_values(whole.coefficients(i)) for i in range(0, len(whole), step)])
        gradients = shape_gradients(self.operator, whole.eigenvalues[::step], values, [size // step for size in sizes])
        return np.repeat(gradients, sizes, axis=0)[: len(self)]

    def save(self, path: str | PathLike, shape_gradients: bool = False) -> None:
        """Write the eigenfields with their eigenvalues, residuals and error estimates.

        :arg path: a .vtu, .npz or .gii file.
        :arg shape_gradients: whether to add the :meth:`shape_gradients`, which only a .npz file can hold.
        :raises ValueError: if the suffix is of no known format, or cannot hold what is asked.
        """
        self._check_unmoved()
        arrays = {"eigenvalues": self.eigenvalues, "residuals": self.residuals}
        if self.errors is not None:
            arrays["errors"] = self.errors
        if self.surface_errors is not None:
            arrays["surface_errors"] = self.surface_errors
        if shape_gradients:
            if Path(path).suffix.lower() != ".npz":
                raise ValueError(f"cannot write {path}: shape gradients need a .npz file")
            arrays["shape_gradients"] = self.shape_gradients()
        write_fields(self._own_fields, path, self.operator.space.symmetry, **arrays)

    def plot(self, path: str | PathLike) -> None:
        """Draw a sheet of the eigenfields, each under its eigenvalue.

        :arg path: an image file, in any format that Matplotlib writes.
        """
        self._check_unmoved()
        if self.errors is None or self.surface_errors is None:
            values = [f"{value:.6g}" for value in self.eigenvalues]
        else:
            errors = np.maximum(self.errors, self.surface_errors).clip(min=TITLE_PRECISION)
            values = list(map(supported_digits, self.eigenvalues, errors))
        titles = [f"$\\lambda_{{{i}}}$ = {value}" for i, value in enumerate(values)]
        plot_fields(self._own_fields, path, self.operator.space.symmetry, titles)
