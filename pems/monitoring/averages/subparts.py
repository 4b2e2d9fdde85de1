"""Where a limit that names a subpart is not quite what that subpart limits."""

from collections.abc import Iterator

from certification import Finding
from certification.units import LB_PER_MMBTU, correction_in
from pems.modelfile.manifest import Output
from pems.settings.limits import EmissionLimit

# 60.334(b)(3)(i), 60.4350(b)
_TURBINE_O2_CAP = 19


def subpart_findings(name: str, limit: EmissionLimit, output: Output | None) -> Iterator[Finding]:
    if limit.departures:
        message = (
            f"The limit {name} is reported as the site's own, and not as the subpart's that it names: it "
            f"{'; and it '.join(limit.departures)}. State the subpart's limit too, in a table of its own."
        )
        yield Finding("not_the_subpart", message, "60.7(c)")
    if not (limit.subpart and output):
        return
    how, what = output.derivation, f"The limit {name} names Subpart {limit.subpart}"
    reference = how.reference_o2 if how else correction_in(output.units)
    if output.pollutant not in (None, "NOx"):
        message = f"{what}, whose averages are for NOx, but {limit.output} is {output.pollutant}. Check the permit."
        yield Finding("subpart_other_gas", message, "60.7(c)")
    elif limit.subpart == "Db" and output.units not in (LB_PER_MMBTU, "ng/J"):
        message = f"{what}, whose limits are in lb/mmBtu, but {limit.output} is in {output.units}."
        message += " Add a rate under [derived]."
        yield Finding("subpart_other_units", message, "60.44b")
    elif limit.subpart == "GG" and reference != 15:
        message = f"{what}, whose limits are at 15 % O2. Nothing shows that {limit.output} is corrected to that."
        yield Finding("subpart_other_units", message, "60.334(b)(3)")
    elif limit.subpart == "KKKK" and (reference is not None or limit.iso):
        message = (
            f"{what}, and {limit.output} is corrected. The subpart's text before 2026 allows no correction to 15 % O2 "
            "in finding excess emissions, and has none to ISO conditions. Confirm the basis with the agency."
        )
        yield Finding("subpart_no_correction", message, "60.4350(c)")
    if limit.subpart != "Db" and how and how.o2_cap is not None and how.o2_cap < _TURBINE_O2_CAP:
        message = (
            f"{what}, whose O2 cap is {_TURBINE_O2_CAP} %. That of {limit.output}, {how.o2_cap:g} %, lowers its values."
        )
        yield Finding("subpart_other_cap", message, "60.4350(b)" if limit.subpart == "KKKK" else "60.334(b)(3)")
