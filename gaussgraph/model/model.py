"""The model: a Hamiltonian, its leads and its default parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from ..algebra import printing
from ..algebra.operators import Family, as_expression, fermions
from ..algebra.polynomial import ANNIHILATION, SPIN, Op, Polynomial
from ..algebra.spins_and_bosons import spin
from ..algebra.terms.as_written import as_written, cancellation, lost_parameter
from ..aliases import ArrayLike, ExprLike, MatrixLike, Name, OperatorLike, Option, Params
from ..console import printable
from ..errors import ModelError, ParameterError, abridge, listing, warn
from ..holding import ReadOnly
from ..leads.lead import Lead
from .kwant_systems import system_from_kwant
from .numeric_hamiltonian import NumericHamiltonian, matrix_size, plain_matrices, polynomial_of
from .sums.real_space import Extent, Momenta, in_real_space
from .sums.system_with_sums import system_for
from .system import System, ordered_for

_MOST_SHOWN = 40


class Model:
    """A Hamiltonian with its leads and the default values of its parameters.

    Everything that `gaussgraph` and `nrg` compute is a function of a model. A model cannot be
    changed; `subs` and `with_leads` give new ones.

    Parameters
    ----------
    H : expression
        The Hamiltonian, as a sympy expression in operators from `gg.fermions`, `gg.majoranas`,
        `gg.spin` or `gg.bosons`. It is taken as written, with no hidden factor 1/2, and must be
        Hermitian. Its symbols are the parameters: make energies with `real=True`, and what stands
        under a root with `positive=True`. It may hold a `sympy.Sum` over a family of modes, up to a
        number, a symbol or `sympy.oo`.
    leads : mapping, optional
        The leads by name, as in {"metal": gg.WideBand(c)}. Leave a lead's own band out of H,
        and write only the terms that couple to it. The coupling to a wide band is √Γ.
    params : mapping, optional
        Default values of the parameters, by name or by symbol, as in {"epsilon": 0.5}. A default
        may be an expression in other parameters, and then follows their values. The `params` of
        each calculation override the defaults.

    Raises
    ------
    ModelError
        If H is not Hermitian, has a term with an odd number of fermions, or lacks a lead's mode.

    Warns
    -----
    InputWarning
        If terms of H cancel because fermions anticommute.

    See Also
    --------
    gaussgraph.load : Read a model from a file.
    gaussgraph.models : Ready-made models.

    Examples
    --------
    A resonant level of the width Γ:

    >>> import gaussgraph as gg
    >>> import sympy as sp
    >>> d, c = gg.fermions("d c")
    >>> epsilon, Gamma = sp.Symbol("epsilon", real=True), sp.Symbol("Gamma", positive=True)
    >>> H = epsilon * gg.dag(d) * d + gg.plus_hc(sp.sqrt(Gamma) * gg.dag(c) * d)
    >>> model = gg.Model(H, leads={"metal": gg.WideBand(c)}, params={epsilon: 0, Gamma: 0.1})
    >>> model
    Model(modes: c, d; leads: metal; parameters: Gamma = 0.1, epsilon = 0)
    >>> gg.green(model, d)
    G = 1/(omega - epsilon + I*Gamma)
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
    ) -> Model:
        """Make a model from a hopping matrix h and a pairing matrix Δ.

        The Hamiltonian is::

            H = Σ_ij h_ij c_i† c_j + Σ_{i<j} (Δ_ij c_i† c_j† + h.c.)

        so its Bogoliubov-de Gennes matrix in the basis (c, c†) is [[h, Δ], [Δ†, −hᵀ]].

        Parameters
        ----------
        h : matrix
            A Hermitian matrix: from numpy, scipy.sparse or sympy, or a list of rows. Its entries
            may hold symbols. A numpy or scipy matrix of numbers stays a matrix, which is the quick
            way to a large model.
        delta : matrix, optional
            An antisymmetric matrix of the same size.
        modes : str or sequence, optional
            The fermion of each row, or its name. The default is c0, c1 and so on.
        leads : mapping, optional
            The leads by name, as in {"L": gg.WideBand("c0")}. A lead's modes have rows of their
            own, which hold their couplings to the device.
        params : mapping, optional
            Default values of the parameters, by name or by symbol, as in {"epsilon": 0.5}.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gaussgraph as gg
        >>> model = gg.Model.from_matrices([[1, 2], [2, 0]], modes="a b")
        >>> model.H
        Dagger(a)*a + 2*Dagger(a)*b + 2*Dagger(b)*a
        """
        plain = plain_matrices(h, delta)
        n = m = plain[0].shape[0] if plain else matrix_size(h, "h")
        if delta is not None and not plain:
            m = matrix_size(delta, "delta")
        if isinstance(modes, str):
            modes = np.atleast_1d(fermions(modes)).tolist()
        names = [f"c{i}" for i in range(n)] if modes is None else modes
        ops = [Op(ANNIHILATION, str(getattr(name, "name", name))) for name in names]
        if m != n:
            raise ModelError(f"h is {n}×{n}, so delta must be too. It is {m}×{m}.")
        if not n == len(ops) == len(set(ops)):
            raise ModelError(
                f"h is {n}×{n}, so there must be {n} distinct modes, those of the leads included. "
                f"There are {len(ops)} names, and {len(set(ops))} distinct ones."
            )
        whole = NumericHamiltonian(*plain, ops) if plain else polynomial_of(h, delta, ops)
        return model_of(System.checked(whole, leads, params, ops), cls)

    @classmethod
    def from_bloch(
        cls,
        h: MatrixLike | sp.Expr,
        k: Momenta,
        basis: str | Sequence[OperatorLike],
        *,
        cells: Extent | Sequence[Extent] = None,
        spacing: ExprLike | Sequence[ExprLike] | None = None,
        params: Params = None,
    ) -> Model:
        """Make the model in real space whose Bloch matrix is h(k).

        With c_j = Σ_k exp(ik·j) c_k/√N, a term exp(ik) in row a and column b is Σ_j a_j† b_{j+1}::

            H = Σ_k ψ_k† h(k) ψ_k

        A hole in the spinor ψ_k is c†_{−k}. If ψ holds each mode with its hole, H has a factor ½.
        The constant from putting H in normal order is left out, which shifts the free energy.

        Parameters
        ----------
        h : matrix
            A Hermitian matrix, or one expression. Its entries are sums of sines, cosines and
            exponentials of k, with the period 2π. With `spacing` they may be polynomials.
        k : sympy.Symbol or tuple of them
            The momentum, with one to three components. One that is left out stays a parameter.
        basis : list of str
            The spinor, such as ["a", "b"], ["c", "c†"] or ["c_up", "c_dn", "c_dn†", "-c_up†"].
            Each name becomes a family of modes, with the members "a[1]" or "c_up[0, 0]".
        cells : optional
            The extent of each direction: None for −∞ to ∞, a number or a symbol N for 1 to N, and
            `sympy.oo` for 1 to ∞. One value stands for all directions.
        spacing : number or expression, optional
            The lattice constant a. Then k² becomes (2 − 2 cos ka)/a², and k becomes sin(ka)/a. The
            momentum that `gg.bands` takes for this model is ka.
        params : mapping, optional
            Default values of the parameters, by name or by symbol, as in {"mu": 0.5}.

        Returns
        -------
        Model
            To add impurities, dots or leads, make a new model from its `H` and your terms.

        Raises
        ------
        ModelError
            If h is not Hermitian, or breaks the particle-hole symmetry of its basis. The message
            names the entry.

        Examples
        --------
        >>> import gaussgraph as gg, sympy as sp
        >>> k = sp.Symbol("k", real=True)
        >>> gg.Model.from_bloch(-2 * sp.cos(k), k, ["c"], cells=2).H
        -Dagger(c_1)*c_2 - Dagger(c_2)*c_1
        """
        hamiltonian, modes, spinor = in_real_space(h, k, basis, cells, spacing)
        return model_of(system_for(hamiltonian, None, params, modes, spinor=spinor), cls)

    @classmethod
    def from_kwant(cls, system: Option, params: Mapping[str, object] | None = None) -> Model:
        """Make a model from a finalised Kwant system, with its leads and positions.

        Each orbital is one fermion, with the Hamiltonian matrix that Kwant gives it. The modes are
        c0, c1, … in the order of Kwant's `ldos` and `wave_function`. The leads are `Periodic` ones
        named "0", "1", …, and plots draw each mode at its site.

        Parameters
        ----------
        system : kwant.builder.FiniteSystem
            What `finalized()` returns for a builder whose leads are builders too.
        params : mapping, optional
            The arguments of the system's value functions, as in Kwant's own `params`. They are put
            in, so the model holds plain numbers. For other values, make another model.

        Returns
        -------
        Model

        Notes
        -----
        Kwant does not say which orbitals are holes, so a Bogoliubov-de Gennes system counts as a
        normal one: `transmission` sums over electrons and holes. For Andreev reflection and
        conductances with pairing, give h and Δ to `from_matrices`.

        References
        ----------
        C. W. Groth, M. Wimmer, A. R. Akhmerov and X. Waintal, New J. Phys. 16, 063065 (2014).

        Examples
        --------
        Kwant is optional, and the manual says how to install it.

        >>> model = gg.Model.from_kwant(builder.finalized(), {"flux": 0.01})  # doctest: +SKIP
        >>> gg.transmission(model, "1", "0", energies)  # doctest: +SKIP
        """
        return model_of(system_from_kwant(system, params), cls)

    @cached_property
    def H(self) -> sp.Expr:
        """The Hamiltonian as a sympy expression.

        It is written as you gave it to `Model`. In a model from a file, from matrices or from
        `subs`, it is in normal order.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> gg.models.dot_majorana().subs({"t": 0, "Gamma": 1}).H
        epsilon*Dagger(d)*d + Dagger(c)*d + Dagger(d)*c
        """
        return self._system.hamiltonian.as_sympy()

    @property
    def leads(self) -> Mapping[str, Lead]:
        """The leads by name, as a read-only dict.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> gg.models.minimal_kitaev().leads
        {'L': WideBand(l), 'R': WideBand(r)}
        """
        return ReadOnly(self._system.leads)

    @property
    def params(self) -> Mapping[str, sp.Expr]:
        """The default values of the parameters by name, as a read-only dict.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> gg.models.kitaev_chain().params
        {'mu': 0, 't': 1, 'Delta': 1}
        """
        return ReadOnly(self._system.defaults)

    @property
    def symbols(self) -> Mapping[str, sp.Symbol]:
        """The sympy symbols of all parameters by name, as a read-only dict.

        Use these to work on a formula with sympy, to which a symbol of the same name with other
        assumptions is another symbol.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> gg.models.dot_majorana().symbols["Gamma"].is_positive
        True
        """
        return ReadOnly(self._system.symbols)

    @property
    def modes(self) -> Mapping[str, sp.Expr]:
        """The operators by name, as a read-only dict.

        It has the modes of the device and of the leads, the spins, and the family of each sum
        whose length is a symbol or infinite.

        Examples
        --------
        >>> import gaussgraph as gg
        >>> modes = gg.models.dot_majorana().modes
        >>> gg.dag(modes["d"]) * modes["gamma"]
        Dagger(d)*gamma
        """
        modes = {
            name: spin(name, op.square) if op.kind == SPIN else op.as_sympy()
            for name, op in self._system.modes.items()
        }
        for name, op in self._system.open_families.items():
            modes[name] = Family(name, sp.Rational(op.square) if op.square else None)
        return ReadOnly(modes)

    def with_leads(self, leads: Mapping[str, Lead], params: Params = None) -> Model:
        """A copy of the model with more leads, or with others in the place of its own.

        Parameters
        ----------
        leads : mapping
            The new leads by name. Each replaces the lead of the same name, if there is one. Their
            modes must already appear in H.
        params : mapping, optional
            Default values to add or to change, by name or by symbol, such as those of the new
            leads' parameters.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gaussgraph as gg
        >>> model = gg.models.dot_majorana()
        >>> model.with_leads({"metal": gg.FlatBand("c", half_width=10)}).leads
        {'metal': FlatBand(c, half_width=10)}
        """
        return model_of(self._system.with_leads(leads, params))

    def subs(self, params: Params | Name, value: ArrayLike | None = None) -> Model:
        """A copy of the model with numbers or expressions in the place of parameters.

        Terms that vanish are removed, so `subs({"U": 0})` makes an interacting model quadratic. To
        compute numbers at other values you do not need this: pass them as `params`.

        Parameters
        ----------
        params : mapping, str or symbol
            The new values by name or by symbol, as in {"epsilon": 0, "t": "Gamma/2"}; or one
            parameter, if `value` is given. A value is a number, a sympy expression or its text, and
            a float is taken as the exact decimal that it prints as. A symbol of the same name with
            more assumptions, such as `positive=True`, replaces the model's own.
        value : number, expression or str, optional
            The new value of that one parameter.

        Returns
        -------
        Model

        Examples
        --------
        >>> import gaussgraph as gg
        >>> model = gg.models.dot_majorana()
        >>> model.subs({"epsilon": 0, "t": "Gamma/2"})
        Model(modes: d, c, gamma; leads: metal; parameters: Gamma = 1)
        >>> list(model.subs("t", 0).symbols)
        ['Gamma', 'epsilon']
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
        modes = [*self._system.modes, *(f"{name}[…]" for name in self._system.open_families)]
        defaults = self._system.defaults
        parameters = [
            f"{name} = {abridge(printing.text(defaults[name]), 40)}" if name in defaults else name
            for name in self._system.symbols
        ]
        return printable(
            f"Model(modes: {listing(modes)}; leads: {listing(self._system.leads)}; "
            f"parameters: {listing(parameters, _MOST_SHOWN)})"
        )

    def _latex(self, printer: object) -> str:
        """What `sympy.latex` gives, which is H with all its terms."""
        H = self._system.hamiltonian
        return printing.aligned(printing.hamiltonian_rows(H, len(H.terms), per_line=6))

    def _repr_latex_(self) -> str:
        rows = printing.hamiltonian_rows(self._system.hamiltonian, _MOST_SHOWN, per_line=6)
        return "$$" + printing.aligned(rows) + "$$"


def _is_a_matrix_of_numbers(H: object) -> bool:
    if isinstance(H, sp.MatrixBase):
        return H.shape != (1, 1) and all(x.is_commutative for x in H.values())
    if isinstance(H, list | tuple):
        return bool(H) and all(isinstance(row, list | tuple | np.ndarray) for row in H)
    return getattr(H, "ndim", None) == 2 and getattr(H, "dtype", object) != np.dtype(object)


def system_of(model: Model) -> System:
    """The `System` of a model, for what needs a fixed list of modes. Open sums are an error."""
    system = any_system_of(model)
    system.require_finite()
    return system


def any_system_of(model: object) -> System:
    """The `System` of a model, which may have open sums."""
    if not isinstance(model, Model):
        raise ModelError(
            f"Expected a model, not {type(model).__name__}. Make one with gg.Model(H) "
            "or gg.load(path)."
        )
    return model._system  # noqa: SLF001


def model_of(system: System, kind: type[Model] = Model) -> Model:
    """The model that users hold for a `System`."""
    model = object.__new__(kind)
    model.__dict__["_system"] = system
    return model
