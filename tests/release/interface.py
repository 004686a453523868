"""The public interface as plain data: names, arguments, members and the commands' flags."""

import argparse
import dataclasses
import inspect
from importlib import import_module
from unittest import mock

import numpy as np

import gaussgraph as gg
import nrg
from gaussgraph.leads.lead import Lead

PACKAGES = {"gg": gg, "gg.models": gg.models, "gg.plot": gg.plot, "nrg": nrg, "nrg.plot": nrg.plot}
COMMANDS = {"gaussgraph": "gaussgraph.cli", "gaussgraph-nrg": "nrg.cli"}
COMMANDS |= {f"gaussgraph-nrg {name}": "nrg.cli" for name in ("diagonalize", "master-equation")}
#: Only the packages make these, so their constructors are not public.
MADE_FOR_THE_USER = (gg.Equations, gg.FlowGraph, gg.GreenFunction, nrg.Result)
MADE_FOR_THE_USER += (nrg.ManyBodyStates, nrg.StationaryState)
#: A lead's other members are its interface to the layers.
OF_LEADS = {"kind", "normalised", "particles", "settings", "superconducting", "symbols"}
#: Other members that the API pages leave out.
INTERNAL = {"checked", "completed"}


def arguments(function):
    """[name, kind, default] of each argument; the default is None where one is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(cls, label):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    inherited = {*dir(np.ndarray if issubclass(cls, np.ndarray) else tuple), *dir(Exception)}
    for name in sorted(OF_LEADS if issubclass(cls, Lead) else {*dir(cls), *fields} - inherited):
        if not name.startswith("_") and name not in INTERNAL:
            member = getattr(cls, name, None)
            yield f"{label}.{name}", arguments(member) if callable(member) else None


def returned_classes():
    G = gg.green(gg.models.dot_majorana(), "d")
    signatures = gg.signatures(gg.models.dot_majorana(spinful=True), "d")
    checks = nrg.solve(gg.models.anderson(), temperature=10, z=1).checks
    samples = {"step": G.steps[0], "definition": G.definitions[0], "picture": G.draw()}
    chain = gg.models.kitaev_chain(2, leads=True)
    samples |= {"eigenstates": gg.eigenstates(chain), "S": gg.scattering_matrix(chain, 0.1)}
    samples |= {"scattering states": gg.scattering_states(chain, "L", 0.1)}
    return {k: type(x) for k, x in (samples | {"signatures": signatures, "checks": checks}).items()}


def names():
    """The arguments of each public callable, and None for each other public name."""
    public = {"compiled": arguments(gg.green(gg.models.dot_majorana(), "d").lambdify())}
    for prefix, package in PACKAGES.items():
        for name in package.__all__:
            label, thing = f"{prefix}.{name}", getattr(package, name)
            is_class = inspect.isclass(thing)
            made = is_class and not issubclass(thing, (BaseException, *MADE_FOR_THE_USER))
            public[label] = arguments(thing) if made or inspect.isfunction(thing) else None
            public.update(members(thing, label) if is_class else ())
    for label, cls in returned_classes().items():
        public.update(members(cls, label))
        if hasattr(cls, "_fields"):
            public[label] = arguments(cls)
    return public


def error_bases():
    classes = (getattr(p, name) for p in (gg, nrg) for name in p.__all__)
    return {
        cls.__name__: [base.__name__ for base in cls.__mro__[1:]]
        for cls in classes
        if inspect.isclass(cls) and issubclass(cls, BaseException)
    }


def _flags(parser, prefix):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, sub in action.choices.items():
                yield from _flags(sub, f"{prefix} {name}")
            continue
        for flag in action.option_strings or [action.metavar]:
            yield (
                f"{prefix} {flag}",
                {
                    "action": type(action).__name__,
                    "nargs": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": list(action.choices or ()),
                },
            )


def flags():
    class Parsing(Exception):
        pass

    def hand_over(parser, *_):
        raise Parsing(parser)

    by_flag = {}
    for command, module in COMMANDS.items():
        with mock.patch.object(argparse.ArgumentParser, "parse_args", hand_over):
            try:
                import_module(module).main(command.split()[1:])
            except Parsing as caught:
                by_flag.update(_flags(caught.args[0], command))
    return by_flag
