"""The units of a test's values: stated, read from its headings, or set by the specification."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from certification import Finding
from certification.cems.results import broken
from pems.cems.declarations import Test

# Units that differ by more than their spelling or basis, each with a pattern for its spellings.
_FAMILIES = {
    "ppm": r"ppm\w*(?:[ ·-]m)?",
    "ppb": r"ppb\w*",
    "mg": r"mg[/ ]\w+",
    "µg": r"[uµμ]g[/ ]\w+",
    "gr": r"gr[/ ]\w+",
    "lb": r"lbs?[/ ]\w+",
    "mA": r"ma",
    "minutes": r"min(?:s|utes?)?",
    "C": r"(?:°|deg ?)c|c",
    "F": r"(?:°|deg ?)f|f",
    "K": r"k|kelvins?",
    **{name: name.lower() for name in ("kPa", "inH2O", "inHg", "mmHg", "mbar", "psi")},
}
_OF_TEST = {
    "ps1-spectrophotometer": "% transmittance",
    "ps1-transmittance": "% transmittance",
    "ps1-wavelength": "relative",
    "ps1-response-time": "s",
    "ps18-response-time": "s",
}
_OF_SPECIFICATION = {"PS-18": "ppmv", "Procedure 6": "ppmv", "PS-1": "% opacity"}
_LIKE_THE_RESPONSE = ("reference", "baseline", "native_before", "native_after", "zero_value", "upscale_value")


def family(units: str) -> str | None:
    """
    >>> family("ppmvd"), family("mg/Nm³"), family("dry")
    ('ppm', 'mg', None)
    """
    plain = unicodedata.normalize("NFKC", units).lower().strip()
    return next((name for name, spellings in _FAMILIES.items() if re.fullmatch(spellings, plain)), None)


def in_heading(heading: str) -> str | None:
    """
    >>> in_heading("PM (mg/acm)"), in_heading("rm_mg_m3"), in_heading("Response (dry)"), in_heading("Signal C")
    ('mg/acm', 'mg/m3', None, None)
    """
    if bracketed := re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", heading):
        return bracketed[1].strip() if family(bracketed[1]) else None
    words = re.split(r"[\s_,]+", heading.strip())[1:]
    return next((end for end in ("/".join(words[-2:]), *words[-1:]) if len(end) > 1 and family(end)), None)


def units_of(test: Test, headings: Mapping[str, str], options: Mapping[str, Any]) -> dict[str, str]:
    def found(*columns: str) -> str | None:
        return next(filter(None, (in_heading(headings.get(column, "")) for column in columns)), None)

    if test.audits or test.name == "proc6-schedule":
        return {}
    hcl = test.specification in ("PS-18", "Procedure 6")
    response = options.get("response_units") or found("response", "upscale_response", "concentration", "reference")
    rm = options.get("rm_units") or (None if options.get("rm_in_mg") else found("rm"))
    usual = None if options.get("not_ppm") else _OF_TEST.get(test.name, _OF_SPECIFICATION.get(test.specification))
    if "units" in options:
        response = f"°{options['units']}" if options["units"] in ("C", "F") else options["units"]
    elif test.name == "ps18-lod" and options.get("system") == "path":
        response, rm = "ppm·m", usual
    elif hcl:
        response = rm = rm or response or usual
    units = {"response": response or usual, "rm": rm, "intensity": options.get("intensity_units")}
    return {name: text for name, text in units.items() if text}


def contradictions(test: Test, headings: Mapping[str, str], options: Mapping[str, Any]) -> Iterator[Finding]:
    """Columns that are compared have the same units, and those are the ones that the limits are in."""
    said = {column: family(units) for column, heading in headings.items() if (units := in_heading(heading))}
    compared = {said[column] for column in ("response", *_LIKE_THE_RESPONSE) if column in said}
    if test.specification in ("PS-18", "Procedure 6") and "rm" in said:
        converted = options.get("rm_in_mg")
        compared |= ({"ppm"} if said["rm"] == "mg" else {"mg", said["rm"]}) if converted else {said["rm"]}
    if "units" in options:
        compared.add(options["units"])
    if len(compared) > 1:
        listed = " and ".join(sorted(map(str, compared)))
        yield broken("units_disagree", f"Values that are compared are in {listed}. Give them in the same units.", "")
    if "minutes" in (said.get("upscale"), said.get("downscale")):
        yield broken("units_disagree", "The response times are headed as minutes. Give them in seconds.", "")
    if test.name == "proc6-raa" and "standard" in options and "not_ppm" not in options and compared - {"ppm"}:
        message = "The values are not in ppmv, which the alternative limit needs. Give --not-ppm."
        yield broken("units_disagree", message, "Procedure 6, 5.3.4.3")
