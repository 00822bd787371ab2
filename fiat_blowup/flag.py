"""Flags: ordered partitions of a simplex's vertices, which label the faces of its blow-up."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod

import numpy as np

Block = tuple[int, ...]


def permutation_sign(sequence: Sequence[int]) -> int:
    """The sign of the permutation that sorts distinct numbers."""
    return prod(-1 if a > b else 1 for a, b in combinations(sequence, 2))


@dataclass(frozen=True, order=True, init=False, repr=False)
class Flag:
    """An ordered partition (V_0, ..., V_{n-k}) of n + 1 vertices.

    On its k-dimensional face of the blow-up, the barycentric coordinates of each block are
    infinitesimal beside those of the blocks before it. The face is a product of one blown-up
    simplex per block, and is oriented as that product, with the vertices of each block ascending.
    """

    blocks: tuple[Block, ...]

    def __init__(self, blocks: Iterable[Iterable[int]]) -> None:
        object.__setattr__(self, "blocks", tuple(tuple(sorted(block)) for block in blocks))
        if not self.blocks or not all(self.blocks):
            raise ValueError("a flag needs at least one block, and no empty block")
        vertices = self.vertices
        for a, b in zip(vertices, vertices[1:]):
            if a == b:
                raise ValueError(f"vertex {a} appears twice in the flag {self}")
        if not 0 <= vertices[0] <= vertices[-1] <= 9:
            raise ValueError(f"the vertices of a flag are the digits 0 to 9, not {vertices}")

    @classmethod
    def parse(cls, text: str) -> Flag:
        """Read the paper's shorthand, in which ``0{12}`` stands for ({0}, {1, 2})."""
        if not re.fullmatch(r"([0-9]|\{[0-9]+\})+", text):
            raise ValueError(f"{text!r} is not a flag: write digits, with each block of several in braces, as 0{{12}}3")
        return cls(map(int, block.strip("{}")) for block in re.findall(r"\{[0-9]+\}|[0-9]", text))

    def __str__(self) -> str:
        words = ("".join(map(str, block)) for block in self.blocks)
        return "".join(word if len(word) == 1 else f"{{{word}}}" for word in words)

    def __repr__(self) -> str:
        return f"Flag.parse('{self}')"

    @property
    def vertices(self) -> Block:
        return tuple(sorted(v for block in self.blocks for v in block))

    @property
    def dimension(self) -> int:
        """The dimension k of the flag's face, which is the degree of its form."""
        return sum(len(block) - 1 for block in self.blocks)

    def relabel(self, image: Mapping[int, int] | Sequence[int]) -> tuple[Flag, int]:
        """The flag with each vertex v renamed ``image[v]``, and the sign by which its orientation changes."""
        blocks = [[image[v] for v in block] for block in self.blocks]
        return Flag(blocks), prod(map(permutation_sign, blocks))

    def boundary(self) -> dict[Flag, int]:
        """The facets of this face, each of which splits one block in two, with their incidence signs."""
        facets = {}
        passed = 0
        for j, block in enumerate(self.blocks):
            for first, rest in _splits(block):
                if rest:
                    facet = Flag((*self.blocks[:j], first, rest, *self.blocks[j + 1 :]))
                    facets[facet] = (-1) ** (passed + len(first)) * permutation_sign(first + rest)
            passed += len(block) - 1
        return facets

    def coboundary(self) -> dict[Flag, int]:
        """The faces that have this one as a facet. These are the terms of d psi_F, with their signs."""
        blocks = self.blocks
        merged = (Flag((*blocks[:j], blocks[j] + blocks[j + 1], *blocks[j + 2 :])) for j in range(len(blocks) - 1))
        return {face: face.boundary()[self] for face in merged}

    def refines(self, other: Flag) -> bool:
        """Whether this flag's face lies in the closure of the other's."""
        return self.vertices == other.vertices and other._chain() <= self._chain()

    def _chain(self) -> set[frozenset[int]]:
        return {frozenset().union(*self.blocks[: j + 1]) for j in range(len(self.blocks))}


def _splits(vertices: Block) -> Iterator[tuple[Block, Block]]:
    """Each non-empty subset with its complement."""
    for size in range(1, len(vertices) + 1):
        for first in combinations(vertices, size):
            yield first, tuple(v for v in vertices if v not in first)


def _ordered_partitions(vertices: Block) -> Iterator[tuple[Block, ...]]:
    if not vertices:
        yield ()
    for first, rest in _splits(vertices):
        for tail in _ordered_partitions(rest):
            yield (first, *tail)


def flags(n: int, k: int | None = None) -> list[Flag]:
    """The k-dimensional faces (by default, all faces) of the blown-up n-simplex, in lexicographic order."""
    partitions = _ordered_partitions(tuple(range(n + 1)))
    return sorted(Flag(blocks) for blocks in partitions if k is None or len(blocks) == n + 1 - k)


def incidence_matrix(rows: Sequence[Flag], columns: Sequence[Flag]) -> np.ndarray:
    """The signed incidence of (k+1)-faces with k-faces: d psi_F is the sum over G of matrix[G, F] psi_G."""
    boundaries = [row.boundary() for row in rows]
    entries = [[boundary.get(column, 0) for column in columns] for boundary in boundaries]
    return np.array(entries, dtype=int).reshape(len(rows), len(columns))
