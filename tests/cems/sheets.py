"""Building a test's data sheet in a line, and trying it on both sides of a limit."""

from datetime import datetime, timedelta

import pandas as pd
import pytest

from pems.cems import evaluate

START = datetime(2025, 3, 3, 7, 30)


def day(number, minutes=0):
    return START + timedelta(days=number, minutes=minutes)


def sheet(columns, rows):
    return pd.DataFrame([row if isinstance(row, tuple) else (row,) for row in rows], columns=columns.split())


def run(test, columns, rows, **options):
    return evaluate(test, sheet(columns, rows), **options)


def codes(result):
    return {finding.code for finding in result.findings}


def status(result, name):
    (found,) = [item for item in result.criteria if item.name.startswith(name)]
    return found.status


def both_sides(**cases):
    """Each case is (a function of one value, the last value that passes, the first that does not, its verdict)."""

    @pytest.mark.parametrize("name", cases)
    def test(name):
        result, inside, outside, verdict = cases[name]
        verdicts = [getattr(found, "verdict", found) for found in (result(inside), result(outside))]
        assert verdicts == ["pass", verdict]

    return test
