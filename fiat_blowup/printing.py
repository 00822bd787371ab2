"""Basis forms in the notation of the paper's tables, as text or LaTeX."""

import sympy

from .flag import Block, Flag
from .forms import rate, wedge
from .poisson import arrival_probability


def _name(letter: str, block: Block, latex: bool) -> str:
    digits = "".join(map(str, block))
    return rf"\{letter}_{{{digits}}}" if latex else f"{letter}_{digits}"


def form_name(flag: Flag, latex: bool = False) -> str:
    if latex:
        return r"\psi_{" + str(flag).replace("{", r"\{").replace("}", r"\}") + "}"
    return f"psi_{flag}"


def form_formula(flag: Flag, latex: bool = False) -> str:
    """psi_F in terms of the sums lambda_S and the Whitney forms phi_W."""
    blocks = [block for block in flag.blocks if len(block) > 1]
    scalar = arrival_probability(flag) * wedge(rate(block, -len(block)) for block in blocks)
    terms = (
        sympy.Mul(coefficient, *(sympy.Symbol(_name("lambda", subset, latex)) ** e for subset, e in monomial))
        for (monomial, _), coefficient in scalar.terms.items()
    )
    factor = sympy.factor_terms(sympy.Add(*terms))
    whitney = (r" \wedge " if latex else " /\\ ").join(_name("varphi" if latex else "phi", b, latex) for b in blocks)
    text = sympy.latex(factor) if latex else str(factor)
    if not whitney:
        return text
    return rf"{text} \, {whitney}" if latex else f"{text} * {whitney}"


def derivative_formula(flag: Flag, latex: bool = False) -> str:
    """d psi_F as a signed sum of basis forms."""
    terms = (f"{'+' if sign > 0 else '-'} {form_name(face, latex)}" for face, sign in flag.coboundary().items())
    return " ".join(terms).removeprefix("+ ") or "0"
