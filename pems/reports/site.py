"""The parts of a report that say whose it is and what it was made from."""

from collections.abc import Mapping, Sequence

from pems.reports.render.document import Cell, Table
from pems.settings import Site

SIGNERS = ("Prepared by", "Responsible official")
_LABELS = {
    "facility": "Facility",
    "unit": "Unit",
    "description": "Description",
    "location": "Location",
    "owner": "Owner or operator",
    "permit": "Permit",
}


def site_name(site: Site) -> str:
    return ", ".join(filter(None, (site.facility, site.unit)))


def site_facts(site: Site) -> list[tuple[str, Cell]]:
    """An agency looks for the facility and the unit, so those show even when they are not stated."""
    values = site.model_dump()
    return [
        (text, values[key] or "not stated")
        for key, text in _LABELS.items()
        if values[key] or key in ("facility", "unit")
    ]


def hashes_table(files: Mapping[str, str]) -> Table:
    return Table(["File", "SHA-256"], list(files.items()), "wc")


def signature_table(signers: Sequence[str] = SIGNERS) -> Table:
    blank = "\n\N{NO-BREAK SPACE}"
    rows = [[role, blank, blank, blank] for role in signers]
    return Table(["", "Name and title", "Signature", "Date"], rows, "lwww")
