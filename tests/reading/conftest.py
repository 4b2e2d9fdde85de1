"""A small simulated table, and ways to check that a file reads as it."""

import numpy as np
import pandas as pd
import pytest

import pems
import pems.reading


@pytest.fixture
def table():
    """Across midnight and on days above 12, with values on both sides of 1,000 and of zero."""
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-03-13 21:00", periods=24, freq="15min", name="timestamp", unit="us")
    values = {"Load": (80, 5), "Fuel": (1000, 90), "Temp": (0, 8), "NOx": (30, 3)}
    return pd.DataFrame({name: rng.normal(*spread, 24).round(2) for name, spread in values.items()}, index=index)


@pytest.fixture
def read(tmp_path):
    """Reads each text or bytes as a file; keywords are [data] settings."""

    def run(*contents, **settings):
        paths = [tmp_path / f"file{number}.csv" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        # Below the Python API's door, an error names the command's flags.
        return pems.reading.read(paths, pems.load_settings(data=settings))

    return run


@pytest.fixture
def same():
    def check(data, expected):
        pd.testing.assert_frame_equal(data.frame, expected, check_freq=False, check_like=True, check_exact=True)

    return check


@pytest.fixture
def said():
    """The messages of a result's findings with one code, as one text."""
    return lambda result, code: "\n".join(finding.message for finding in result.findings if finding.code == code)
