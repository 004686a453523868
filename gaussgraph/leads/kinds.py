"""The leads by the names that files give them."""

from .bands import Chain, Continuum, FlatBand, WideBand
from .custom import CustomLead
from .lead import Lead
from .periodic import Periodic
from .superconductor import Superconductor
from .tabulated import Tabulated

LEAD_KINDS: dict[str, type[Lead]] = {
    lead.kind: lead
    for lead in (
        Continuum,
        WideBand,
        FlatBand,
        Chain,
        Superconductor,
        Periodic,
        Tabulated,
        CustomLead,
    )
}
