"""8.3.3: the lapse of the correlation waiver for a process that cannot be varied."""

from dataclasses import replace

from certification.comparing import at_least
from certification.findings import Finding
from certification.ps16 import Result
from certification.ps16.runs import paired_values
from certification.statistics import pearson

CLAUSE = "PS-16 8.3.3"


def rests_on_waiver(certification: Result) -> bool:
    tests = certification.fuels.values() or [certification]
    return any(test.correlation and test.correlation.waiver == "process_cannot_vary" for test in tests)


def with_correlation(rata: Result) -> Result:
    """The RATA after the waiver lapses must pass the correlation analysis too."""
    if rata.verdict == "invalid" or any(f.code == "rata_correlation" for f in rata.findings):
        return rata
    r, least = pearson(*paired_values(rata.runs)), rata.options.limits.correlation
    passed = r is not None and at_least(r, least)
    message = (
        f"The correlation waiver has lapsed, so this RATA includes the correlation analysis. It "
        f"{'passes' if passed else 'fails'}: r is {'undefined' if r is None else f'{r:.4f}'}, and {least:g} is needed."
    )
    finding = Finding("rata_correlation", message, CLAUSE, "note" if passed else "warning")
    return replace(rata, verdict=rata.verdict if passed else "fail", findings=(*rata.findings, finding))
