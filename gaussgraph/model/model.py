"""The model: a Hamiltonian, its leads and its default parameters."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import sympy as sp

from ..algebra import printing
from ..algebra.operators import Family, as_expression, fermions
from ..algebra.polynomial import ANNIHILATION, SPIN, Op, Polynomial
from ..algebra.spins_and_bosons import spin
from ..algebra.terms.as_written import as_written, cancellation, lost_parameter
from ..aliases import ArrayLike, ExprLike, MatrixLike, Name, OperatorLike, Params
from ..console import printable
from ..errors import ModelError, ParameterError, abridge, listing, warn
from ..holding import ReadOnly
from ..leads.lead import Lead
from ..text.matrices import matrix_entries, pairing_terms
from .sums.system_with_sums import SystemWithSums, system_for
from .system import System, ordered_for

_MOST_SHOWN = 40


class Model:
    """An immutable Hamiltonian with its leads, by name, and default parameter values.

    A default may be an expression in other parameters, and then follows their values. H may hold
    a `sympy.Sum` over a family, up to a number, a symbol or `sympy.oo`.

    >>> import gaussgraph as gg
    >>> d, c = gg.fermions("d c")
    >>> e = sp.Symbol("epsilon", real=True)
    >>> Model(e * gg.dag(d) * d + gg.plus_hc(gg.dag(c) * d), {"L": gg.WideBand(c)}, {e: 0})
    Model(modes: c, d; leads: L; parameters: epsilon)
    """

    _system: System

    def __init__(
        self, H: ExprLike, leads: Mapping[str, Lead] | None = None, params: Params = None
    ) -> None:
        if isinstance(H, str):
            raise ModelError(
                "H is a sympy expression. Text belongs in a model file: gg.load(path)."
            )
        if _is_a_matrix_of_numbers(H):
            raise ModelError(
                "H is an expression in operators. For a matrix h, use gg.Model.from_matrices(h)."
            )
        H = as_expression(H, "H")
        ordered = ordered_for(leads, lambda: Polynomial.of(H))
        self.__dict__.update(_system=system_for(ordered, leads, params), H=H)
        terms = as_written(H)
        if message := cancellation(terms) or lost_parameter(terms, ordered):
            warn(message)

    @classmethod
    def from_matrices(
        cls,
        h: MatrixLike,
        delta: MatrixLike | None = None,
        *,
        modes: str | Sequence[OperatorLike] | None = None,
        leads: Mapping[str, Lead] | None = None,
        params: Params = None,
    ) -> "Model":
        """H = Σ_ij h_ij c_i† c_j + Σ_{i<j} (Δ_ij c_i† c_j† + h.c.), with Δ antisymmetric.

        The matrices are sympy, numpy or scipy.sparse. The modes are c0, c1, … unless named.
        """
        n, hopping = matrix_entries(h, "h")
        m, pairing = (n, {}) if delta is None else matrix_entries(delta, "delta")
        if isinstance(modes, str):
            modes = np.atleast_1d(fermions(modes)).tolist()
        names = [f"c{i}" for i in range(n)] if modes is None else modes
        ops = [Op(ANNIHILATION, str(getattr(name, "name", name))) for name in names]
        if not n == m == len(ops) == len(set(ops)):
            raise ModelError(
                f"h is {n}×{n}, so delta must be too, and there must be {n} distinct modes."
            )
        normal = Polynomial.collect(((ops[i].dagger, ops[j]), x) for (i, j), x in hopping.items())
        whole = normal + pairing_terms(pairing, ops) if pairing else normal
        return model_of(System.checked(whole, leads, params, ops), cls)

    @cached_property
    def H(self) -> sp.Expr:
        """The Hamiltonian, as it was written."""
        return self._system.hamiltonian.as_sympy()

    @property
    def leads(self) -> Mapping[str, Lead]:
        """The leads by name."""
        return ReadOnly(self._system.leads)

    @property
    def params(self) -> Mapping[str, sp.Expr]:
        """The default values by name."""
        return ReadOnly(self._system.defaults)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The symbols of all parameters by name."""
        return ReadOnly(self._system.symbols)

    @property
    def modes(self) -> Mapping[str, sp.Expr]:
        """The modes and spins by name, and the families of the sums that are open."""
        modes = {
            name: spin(name, op.square) if op.kind == SPIN else op.as_sympy()
            for name, op in self._system.modes.items()
        }
        for name, op in self._open_families.items():
            modes[name] = Family(name, sp.Rational(op.square) if op.square else None)
        return ReadOnly(modes)

    @property
    def _open_families(self) -> Mapping[str, Op]:
        return self._system.families if isinstance(self._system, SystemWithSums) else {}

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> "Model":
        """A copy with these leads added, or put in the place of those with the same names."""
        return model_of(self._system.with_leads(leads, params))

    def subs(self, params: Params | Name, value: ArrayLike | None = None) -> "Model":
        """A copy with exact numbers or expressions put in. Terms that vanish are gone.

        >>> import gaussgraph as gg
        >>> gg.models.dot_majorana().subs({"epsilon": 0, "t": "Gamma/2"})
        Model(modes: d, c, gamma; leads: metal; parameters: Gamma)
        """
        if value is not None:
            params = {params: value}
        if not isinstance(params, Mapping | None):
            raise ParameterError(
                'Write subs({"epsilon": 0.5, "t": 1}), or subs("epsilon", 0.5) for one parameter.'
            )
        return model_of(self._system.given(params)[0])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model cannot be changed: make a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._system == any_system_of(other)

    def __hash__(self) -> int:
        return hash(self._system)

    def __repr__(self) -> str:
        modes = [*self._system.modes, *(f"{name}[…]" for name in self._open_families)]
        defaults = self._system.defaults
        parameters = [
            f"{name} = {abridge(printing.text(defaults[name]), 40)}" if name in defaults else name
            for name in self._system.symbols
        ]
        return printable(
            f"Model(modes: {listing(modes)}; leads: {listing(self._system.leads)}; "
            f"parameters: {listing(parameters, _MOST_SHOWN)})"
        )

    def _repr_latex_(self) -> str:
        terms = printing.polynomial_terms(
            islice(self._system.hamiltonian.terms.items(), _MOST_SHOWN)
        )
        if len(self._system.hamiltonian.terms) > _MOST_SHOWN:
            terms.append(r"+ \dots")
        return "$$" + printing.aligned([printing.equation("H", terms, per_line=6)]) + "$$"


def _is_a_matrix_of_numbers(H: object) -> bool:
    if isinstance(H, sp.MatrixBase):
        return H.shape != (1, 1) and all(x.is_commutative for x in H.values())
    if isinstance(H, list | tuple):
        return bool(H) and all(isinstance(row, list | tuple | np.ndarray) for row in H)
    return getattr(H, "ndim", None) == 2 and getattr(H, "dtype", object) != np.dtype(object)


def system_of(model: Model) -> System:
    """The way from a user's model to its inside, for what needs a fixed list of modes."""
    system = any_system_of(model)
    if isinstance(system, SystemWithSums):
        name = next(iter(system.open_sizes), None)
        raise ModelError(
            f'This needs a number for {name} first, as in model.subs({{"{name}": 10}}).'
            if name
            else "This needs a finite model. Write its infinite chain as a lead, such as gg.Chain."
        )
    return system


def any_system_of(model: object) -> System:
    """The same for what takes open sums too."""
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a model, not {type(model).__name__}. Make one with gg.Model(H) "
            "or gg.load(path)."
        )
    return model._system  # noqa: SLF001


def model_of(system: System, kind: type[Model] = Model) -> Model:
    """The way back."""
    model = object.__new__(kind)
    model.__dict__["_system"] = system
    return model
