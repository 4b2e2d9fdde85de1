"""How long the command takes to start, and to judge a runs file, as fresh processes."""

import sys
from pathlib import Path

from measuring import PEMS, best_seconds, process, show

runs = Path(__file__).parents[1] / "tests" / "cases" / "ps16" / "passes.csv"
pandas, helping, with_scipy, certify = best_seconds(
    process(sys.executable, "-c", "import pandas"),
    process(*PEMS, "--help"),
    process(sys.executable, "-c", "import pandas, scipy.stats"),
    process(*PEMS, "certify", runs, "--purpose", "compliance", "--units", "ppm", "--span", "200"),
    repeats=7,
)
show("import pandas (seconds)", pandas)
show("pems --help, as a multiple of that", helping / pandas, at_most=1.0)
show("import pandas, scipy.stats (seconds)", with_scipy)
show("pems certify, as a multiple of that", certify / with_scipy, at_most=1.5)
