"""The leads that a transport command is about, and their temperatures."""

import argparse
from collections.abc import Callable, Mapping

from ..aliases import ArrayLike
from ..errors import ModelError, ParameterError
from ..leads.lead import Lead
from ..model.model import Model, any_system_of
from ..model.sums.wires import with_wires
from . import shell


def _leads(model: Model) -> Mapping[str, Lead]:
    """A model's leads. An infinite chain in an open sum counts as one."""
    return with_wires(any_system_of(model)).leads


def normal_leads(model: Model) -> list[str]:
    return [name for name, lead in _leads(model).items() if not lead.superconducting]


def pairs(arguments: argparse.Namespace, model: Model) -> list[tuple[str, str]]:
    """The pairs given with --leads, or else all pairs of normal leads."""
    if arguments.leads:
        return list(arguments.leads)
    normal = normal_leads(model)
    if not normal:
        raise ModelError("The model has no normal lead. Add one under [leads.NAME].")
    return [(i, j) for i in normal for j in normal]


def temperatures(
    arguments: argparse.Namespace, model: Model, read: Callable[[str], ArrayLike]
) -> dict[str, ArrayLike]:
    """Each lead's temperature, from `--temperature T` and `--temperature LEAD=T`."""
    texts = [text if "=" in text else f"={text}" for text in arguments.temperature]
    if any(":" in text for text in texts):
        raise ParameterError("--temperature takes one value for a lead. Only --bias is swept.")
    given = shell.assignments(texts, read)
    return dict.fromkeys(_leads(model), given.pop("", 0)) | given
