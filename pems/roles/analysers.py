"""What the columns say of an analyser: its units, and when its readings are valid."""

import re
from collections.abc import Sequence

import pandas as pd

from certification.units import DILUENTS, LB_PER_MMBTU, PERCENT, PPM, canonical_units, gas_named_in
from envelopes.definition import condition_key
from pems.base.arrays import Mask
from pems.reading import Data
from pems.reading.formats import cells
from pems.roles.vocabulary import topics_of, words_of


def analyser_flag(frame: pd.DataFrame, running: Mask, targets: Sequence[str]) -> str | None:
    """A condition on a column that is named for the analyser or as a target's flag, and mostly has one value."""
    own = {(*words_of(target), *rest) for target in targets for rest in (["flag"], ["modc"], ["measure", "indicator"])}
    for name in (name for name in frame.columns if "analyser" in topics_of(name) or tuple(words_of(name)) in own):
        shares = frame[name][running].value_counts(normalize=True)
        if 2 <= len(shares) <= 8 and shares.iloc[0] > 0.6 and frame[name][running].notna().mean() > 0.9:
            return f"{name} == {condition_key(shares.index[0])}"
    return None


def stated_units(name: str, read: Data) -> str | None:
    """From the file's units row, or from the heading: `NOx (ppm)`, `NOX_ppm`."""
    bracketed = [text for text in re.findall(r"[(\[]([^@]*?)\s*(?:@.*?)?[)\]]", name) if cells.is_unit(text)]
    stated = read.units.get(name) or next(iter(bracketed), None)
    worded = (units for units in map(canonical_units, re.split(r"[\s_.,]+", name)) if units in (PPM, PERCENT))
    return stated.partition("@")[0].strip() if stated else next(worded, None)


def likely_units(name: str, read: Data) -> str:
    if gas_named_in(name) in DILUENTS:
        return PERCENT
    return LB_PER_MMBTU if read.frame[name].quantile(0.9) < 0.8 else PPM
