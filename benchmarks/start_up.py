"""How long `pems certify` takes on a runs file, as a fresh process."""

import sys
from pathlib import Path

from measuring import PEMS, best_seconds, process, show

runs = Path(__file__).parents[1] / "tests" / "cases" / "ps16" / "passes.csv"
baseline, certify = best_seconds(
    process(sys.executable, "-c", "import pandas, scipy.stats"),
    process(*PEMS, "certify", runs, "--purpose", "compliance", "--units", "ppm", "--span", "200"),
    repeats=7,
)
show("import pandas, scipy.stats (seconds)", baseline)
show("pems certify, as a multiple of that", certify / baseline, at_most=1.5)
