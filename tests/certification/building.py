"""Simulated runs whose statistics are known by construction."""

from datetime import datetime, timedelta

from certification.ps16 import Run

START = datetime(2025, 5, 12, 7)
# Nine values with a mean of 0 and a standard deviation of exactly 1, so that cc = 2.306 × spread / 3.
UNIT = (1, -1, 1, -1, 0, 1, -1, 1, -1)
# The same again, and uncorrelated with UNIT.
OTHER = (1, 1, -1, -1, 0, 1, 1, -1, -1)
NUDGE = 1e-6
LEVELS = ("low", "mid", "high")


def runs_of(rm, pems, level=None, first=0, minutes=30, **fields):
    starts = [START + timedelta(minutes=40 * (first + n)) for n in range(len(rm))]
    return [
        Run(run=str(first + n + 1), start=at, end=at + timedelta(minutes=minutes), rm=a, pems=b, level=level, **fields)
        for n, (at, a, b) in enumerate(zip(starts, rm, pems, strict=True))
    ]


def around(mean, spread=0.0, pattern=UNIT):
    return [mean + spread * step for step in pattern]


def steady(mean_rm, mean_pems, n=9, **fields):
    """cc is zero, so the RA is |mean RM − mean PEMS| / mean RM."""
    return runs_of([mean_rm] * n, [mean_pems] * n, **fields)


def three_levels(first=0, fuel=None, n=9, scale=1.0, **given):
    """A test that passes, but for the levels given as (RM values, PEMS values)."""
    runs = []
    for level, centre in zip(LEVELS, (40 * scale, 60 * scale, 80 * scale), strict=True):
        usual = (around(centre, scale, (UNIT * 2)[:n]), around(centre, 0.9 * scale, (UNIT * 2)[:n]))
        runs += runs_of(*given.get(level, usual), level, first + len(runs), fuel=fuel)
    return runs


def codes(result):
    return {finding.code for finding in result.findings}


def errors(result):
    return {finding.code for finding in result.findings if finding.severity == "error"}


def message(result, code):
    return next(finding.message for finding in result.findings if finding.code == code)
