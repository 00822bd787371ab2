"""The blow-up Whitney forms."""

from itertools import combinations

from FIAT.reference_element import Simplex

from .coordinates import barycentric_map
from .element import BlowupDualSet, BlowupElement, owner, simplex_dimension
from .flag import flags
from .functional import FlagIntegral
from .poisson import basis_form
from .rational import RationalFunctions


class BlowupWhitney(BlowupElement):
    """The k-forms psi_F on a simplex, one for each k-dimensional face F of its blow-up.

    Values are the coefficients of dx_I with I in lexicographic order, and scalars for k = 0 and k = n.
    With ``hdiv``, an (n-1)-form is instead the vector field whose flux it is. That is the default from
    n = 3 on.
    """

    def __init__(self, ref_el: Simplex, k: int, hdiv: bool | None = None) -> None:
        n = simplex_dimension(ref_el)
        if k not in range(n + 1):
            raise ValueError(f"the form degree on a simplex of dimension {n} is 0 to {n}, not {k}")
        if hdiv is None:
            hdiv = 1 < k == n - 1
        if hdiv and not 0 < k == n - 1:
            raise ValueError(f"only (n-1)-forms with n > 1 are fluxes, not {k}-forms in dimension {n}")

        proxy = [(axes, 1) for axes in combinations(range(n), k)]
        if hdiv:
            proxy = [(axes, (-1) ** i) for i, (axes, _) in enumerate(reversed(proxy))]
        shape = (len(proxy),) if 0 < k < n else ()
        mapping = "affine" if k == 0 else "L2 piola" if k == n else "contravariant piola" if hdiv else "covariant piola"

        faces = sorted(flags(n, k), key=lambda flag: owner(ref_el, flag))
        nodes = [FlagIntegral(ref_el, flag, proxy, shape) for flag in faces]
        dual = BlowupDualSet(nodes, ref_el, [(flag, (0,) * (n + 1)) for flag in faces], oriented=True)
        basis = RationalFunctions.components(list(map(basis_form, faces)), barycentric_map(ref_el)[1:], proxy)
        super().__init__(dual, basis, 1, k, mapping)
