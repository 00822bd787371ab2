"""The basis functions, as probabilities of arrival orders in Poisson processes with rates lambda_i."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import chain, product
from math import factorial, prod

from FIAT.reference_element import multiindex_equal

from .flag import Block, Flag, flags
from .forms import ONE, Form, rate, wedge, whitney_form


def arrival_probability(flag: Flag) -> Form:
    """p_F: the probability that the blocks complete in order, where V_j needs |V_j| particles at rate rho_j."""
    return _complete_in_order(flag.blocks, tuple(map(len, flag.blocks)))


@cache
def _complete_in_order(blocks: tuple[Block, ...], awaited: tuple[int, ...]) -> Form:
    """Condition on the next arrival. The processes have no memory, so sequences share their tails."""
    if len(blocks) == 1:
        return ONE
    if awaited[0] == 0:
        return _complete_in_order(blocks[1:], awaited[1:])
    total = Form()
    for j, block in enumerate(blocks):
        if j == 0 or awaited[j] > 1:
            total += rate(block) * _complete_in_order(blocks, (*awaited[:j], awaited[j] - 1, *awaited[j + 1 :]))
    return total * rate(chain(*blocks), -1)


def basis_form(flag: Flag) -> Form:
    """The blow-up Whitney form psi_F = p_F omega_F."""
    return arrival_probability(flag) * wedge(rate(block, -len(block)) * whitney_form(block) for block in flag.blocks)


@dataclass(frozen=True)
class ArrivalSequence:
    """An outcome of the degree r experiment: take r particles, silence their sources, and repeat.

    Round j silences block j of the flag, and receives ``counts[v]`` particles from each source v in it.
    """

    flag: Flag
    counts: tuple[int, ...]

    def __str__(self) -> str:
        return "|".join("".join(str(v) * self.counts[v] for v in block) for block in self.flag.blocks)

    def probability(self) -> Form:
        result = wedge(rate([v], count) for v, count in enumerate(self.counts))
        for j, block in enumerate(self.flag.blocks):
            counts = [self.counts[v] for v in block]
            multinomial = factorial(sum(counts)) // prod(map(factorial, counts))
            result = multinomial * result * rate(chain(*self.flag.blocks[j:]), -sum(counts))
        return result


def arrival_sequences(n: int, degree: int) -> list[ArrivalSequence]:
    """Every outcome for n + 1 sources, ordered by flag."""
    sequences = []
    for flag in flags(n):
        for rounds in product(*(multiindex_equal(len(block), degree, 1) for block in flag.blocks)):
            counts = dict(zip(chain(*flag.blocks), chain(*rounds)))
            sequences.append(ArrivalSequence(flag, tuple(counts[v] for v in range(n + 1))))
    return sequences
