"""The convergence checks of a result, and the warning that names each problem with its fix.

They cover the sum rule ∫ρ(ω)dω = {a, a†}, the weight lost to truncation and its effect on the
impurity's density matrix, the agreement of the z-shifts, the length of the chain, and the cutoffs
of bosons.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from gaussgraph.companion import BOSON

from ..engine.run import MOST_DISCARDED, ShiftOutput
from ..problem.discretisation import DEEPEST
from ..problem.problem import Outline
from ..problem.settings import MOST_SITES, Settings

#: The total weight of a spectrum is exact up to rounding.
_SUM_RULE = 1e-8
#: DM-NRG's patching keeps it only roughly.
_PATCHED_SUM_RULE = 0.05
#: Past any of these three limits, expectation values and low-energy spectra are off by a per cent
#: or more. The first is for the estimated error of the probability of an impurity state.
_MOST_DENSITY_ERROR = 2e-3
#: For the highest kept level, in units of its shell's scale.
LEAST_CUTOFF = 2.5
#: For the difference between z-shifts in the probability of an impurity state.
_MOST_SPREAD = 0.05
#: The fraction by which the probability of a thermally excited state may be off.
_MOST_RELATIVE_ERROR = 0.05
#: The probability that a boson's highest state may have.
MOST_AT_CUTOFF = 1e-4
#: Below this Λ, the error of a thermal state falls only slowly with more states.
_SMALL_LAMBDA = 3
#: A term is felt at temperatures below this multiple of it.
_FELT = 100

_COLLECTED: ContextVar[list[str] | None] = ContextVar("collected problems", default=None)
DENSITY_IS_OFF = "truncation may change the probabilities of the impurity's states"
SHIFTS_DISAGREE = "the z-shifts disagree on {}: lower Lambda, and raise keep with it"


class ConvergenceWarning(UserWarning):
    """An NRG result has failed one of its own checks. The message names the setting to change.

    Examples
    --------
    To make it an error:

    >>> import warnings
    >>> import nrg
    >>> warnings.simplefilter("error", nrg.ConvergenceWarning)
    """


class Checks(NamedTuple):
    """The convergence checks of a result. Each figure is the worst over the z-shifts.

    Attributes
    ----------
    sum_rule : float
        The relative error of a spectrum's total weight, ∫ρ(ω)dω = {a, a†}.
    discarded_weight : float
        The weight of the density matrix in the highest tenth of the kept states.
    twist_spread : float
        How much the probability of any impurity state differs between the z-shifts.
    cutoff : float
        The highest kept level in units of its iteration's energy scale, where that is least.
    problems : tuple of str
        What is not converged, and the setting to change. It is empty if all checks pass.
    """

    sum_rule: float
    discarded_weight: float
    twist_spread: float
    cutoff: float
    problems: tuple[str, ...]


def lacks_states(checks: Checks) -> bool:
    return checks.discarded_weight > MOST_DISCARDED or checks.cutoff < LEAST_CUTOFF


def more_states(settings: Settings) -> str:
    return "raise keep_energy and keep" if settings.keep_energy else "raise keep"


def too_few_states(cutoff: float, settings: Settings) -> str:
    return (
        f"too few states are kept, reaching only {cutoff:.1f} times a shell's scale: "
        + more_states(settings)
    )


def _sum_rule(outline: Outline, runs: list[ShiftOutput]) -> float:
    errors = [
        abs(poles.weights[:, k, k].sum() / probe.op.norm - 1)
        for run in runs
        for group, poles in zip(outline.groups, run.poles)
        for k, probe in enumerate(group)
        if probe.is_linear and not probe.composite
    ]
    return float(max(errors, default=0))


def _of_the_density(settings: Settings, runs: list[ShiftOutput]) -> Iterator[str]:
    error = np.mean([run.density_error for run in runs])
    relative = np.mean([run.relative_density_error for run in runs])
    fix = more_states(settings)
    if settings.Lambda < _SMALL_LAMBDA:
        fix = f"raise Lambda to {_SMALL_LAMBDA}, or {fix}"
    if error > _MOST_DENSITY_ERROR:
        yield f"{DENSITY_IS_OFF} by about {error:.1g}: {fix}"
    elif relative > _MOST_RELATIVE_ERROR:
        yield f"{DENSITY_IS_OFF}, a small one by about {100 * relative:.0f} %: {fix}"


def _of_the_states(checks: Checks, settings: Settings, runs: list[ShiftOutput]) -> Iterator[str]:
    if checks.sum_rule > (_PATCHED_SUM_RULE if settings.method == "dmnrg" else _SUM_RULE):
        fix = more_states(settings) if settings.method == "fdm" else 'use method="fdm"'
        yield f"a spectrum's total weight is off by {checks.sum_rule:.1g}: {fix}"
    if checks.discarded_weight > MOST_DISCARDED:
        yield (
            "too few states are kept, and truncation loses a weight of about "
            f"{checks.discarded_weight:.1g}: {more_states(settings)}"
        )
    elif checks.cutoff < LEAST_CUTOFF:
        yield too_few_states(checks.cutoff, settings)
    else:
        yield from _of_the_density(settings, runs)
    if checks.twist_spread > _MOST_SPREAD:
        yield (
            f"the z-shifts disagree by {checks.twist_spread:.2f} in the impurity's state: lower "
            "Lambda, and raise keep with it"
        )


def _of_the_end(settings: Settings, temperature: float, runs: list[ShiftOutput]) -> Iterator[str]:
    end = max(runs, key=lambda run: run.z).end
    if 0 < temperature < end / 2:
        yield (
            f"the chain ends at the energy {end:.2g}, above the temperature: raise sites, "
            "or leave it out"
        )
    # By default these methods end less than a factor 2Λ below the temperature.
    too_long = 0 < 2 * settings.Lambda**1.5 * end < temperature
    if too_long and settings.method != "fdm" and runs[0].truncated:
        yield (
            f"the chain ends at the energy {end:.2g}, so far below the temperature that its last "
            'shell lacks the thermal states: use method="fdm"'
        )
    if flowing := [run for run in runs if run.flowing]:
        longest = flowing[0].end < DEEPEST * flowing[0].scales[0] * settings.Lambda**2
        fix = "give a temperature above zero"
        if not longest and len(flowing[0].scales) < MOST_SITES:
            fix = f"raise sites or leave it out, or {fix}"
        yield f"the levels still flow where the chain ends, at {flowing[0].end:.2g}: {fix}"


def _of_the_input(temperature: float, runs: list[ShiftOutput]) -> Iterator[str]:
    if temperature < _FELT * (lost := runs[0].lost_term):
        yield (
            f"a term of H, of the size {lost:.1g}, is lost in the rounding of the others: make it "
            f"zero, or give a temperature above {_FELT * lost:.1g}"
        )
    if any(run.outdated for run in runs):
        yield (
            "it was stored by gaussgraph 0.1.0, whose method may be off for this band or "
            "temperature: solve it again with a new store"
        )


def _of_the_bosons(outline: Outline, runs: list[ShiftOutput]) -> Iterator[str]:
    for k, (op, *_) in enumerate(outline.impurity.orbitals):
        top = outline.impurity.occupations[:, k] == op.square
        weight = max(run.density.diagonal().real[top].sum() for run in runs)
        if op.kind == BOSON and weight > MOST_AT_CUTOFF:
            yield (
                f"the boson {op.name} is in its highest state, of {op.square:g} quanta, with the "
                f"probability {weight:.1g}: raise its cutoff"
            )


def check(
    outline: Outline, settings: Settings, temperature: float, runs: list[ShiftOutput]
) -> Checks:
    checks = Checks(
        _sum_rule(outline, runs),
        max(run.discarded_weight for run in runs),
        float(np.ptp([run.density.diagonal().real for run in runs], axis=0).max()),
        min(run.cutoff for run in runs),
        (),
    )
    problems = (
        *_of_the_states(checks, settings, runs),
        *_of_the_end(settings, temperature, runs),
        *_of_the_input(temperature, runs),
        *_of_the_bosons(outline, runs),
    )
    return checks._replace(problems=problems)


def warn(
    problems: Sequence[str], point: tuple[Mapping[str, complex], float], stacklevel: int
) -> None:
    """Issue one `ConvergenceWarning` for all the problems, unless they are being collected.

    It names the parameters and the temperature of the `point`, which tell the results of a scan
    apart. Python would show a warning with the same text only once.
    """
    if (collected := _COLLECTED.get()) is not None:
        collected += [problem for problem in problems if problem not in collected]
    elif problems:
        params, temperature = point
        values = [f"{name}={x:.10g}" for name, x in (*params.items(), ("temperature", temperature))]
        message = (
            f"This result is not converged: {'; '.join(problems)}. "
            f"It was solved at {', '.join(values)}."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


@contextmanager
def collecting_problems() -> Iterator[list[str]]:
    """Within it, `warn` adds its problems to the list, so that the caller can report them once."""
    problems: list[str] = []
    token = _COLLECTED.set(problems)
    try:
        yield problems
    finally:
        _COLLECTED.reset(token)
