"""What a result knows of its own convergence."""

from typing import NamedTuple

import numpy as np

from ..engine.run import Run
from ..problem.problem import Outline
from ..problem.settings import Settings, shell_scale

#: The total weight is exact up to rounding, but DM-NRG's patching keeps it only roughly.
_SUM_RULE, _PATCHED_SUM_RULE = 1e-8, 0.05
#: Past these, means and low-energy spectra are off by a per cent or more.
_MOST_LOST, _LEAST_CUTOFF, _MOST_SPREAD = 1e-3, 2.5, 0.05


class ConvergenceWarning(UserWarning):
    """A result failed one of its own checks."""


class Checks(NamedTuple):
    """Each figure is the worst over the twists."""

    #: How far a spectrum's total weight is from {a, a†}.
    sum_rule: float
    #: The weight of ρ in the highest tenth of a shell's kept states.
    discarded_weight: float
    #: How much the probability of any impurity state differs between twists.
    twist_spread: float
    #: The highest kept level in units of its shell's scale, where that is least.
    cutoff: float
    #: What is not converged, and the mend, in plain words.
    problems: tuple[str, ...]


def check(outline: Outline, settings: Settings, temperature: float, runs: list[Run]) -> Checks:
    errors = [
        abs(poles.weights[:, k, k].sum() / probe.op.norm - 1)
        for run in runs
        for group, poles in zip(outline.groups, run.poles)
        for k, probe in enumerate(group)
        if not probe.composite
    ]
    sum_rule, lost = float(max(errors, default=0)), max(run.discarded_weight for run in runs)
    spread = float(np.ptp([run.density.diagonal().real for run in runs], axis=0).max())
    cutoff = min(run.cutoff for run in runs)
    end = shell_scale(outline.half_width, settings.Lambda, max(settings.z), settings.sites - 1)
    has_chain = len(runs[0].levels) > 1
    tests = [
        (
            sum_rule > (_PATCHED_SUM_RULE if settings.method == "dmnrg" else _SUM_RULE),
            f'a spectrum\'s total weight is off by {sum_rule:.1g}: raise keep, or use method="fdm"',
        ),
        (
            lost > _MOST_LOST,
            f"too few states are kept, and truncation loses a weight of about {lost:.1g}: "
            "raise keep or Lambda",
        ),
        (
            cutoff < _LEAST_CUTOFF and lost <= _MOST_LOST,
            f"too few states are kept, reaching only {cutoff:.1f} times a shell's scale: "
            "raise keep or Lambda",
        ),
        (
            spread > _MOST_SPREAD,
            f"the twists disagree by {spread:.2f} in the impurity's state: lower "
            "Lambda or raise keep",
        ),
        (
            has_chain and 0 < temperature < end / 2,
            f"the chain ends at the energy {end:.2g}, above the temperature: raise sites, "
            "or leave it out",
        ),
    ]
    return Checks(sum_rule, lost, spread, cutoff, tuple(text for failed, text in tests if failed))
