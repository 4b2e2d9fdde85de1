"""A model's inputs from a table with no times, and its validation figures as a table."""

from typing import Any

import numpy as np
import pandas as pd

from pems.base.errors import InputError, did_you_mean, some
from pems.modelfile.manifest import Manifest


def input_table(manifest: Manifest, rows: Any) -> pd.DataFrame:
    """Columns are found by name if they have names, and else by position: the inputs, then the conditions."""
    names = [*manifest.inputs, *manifest.envelope.conditions]
    table = rows.to_pandas() if hasattr(rows, "to_pandas") else rows
    table = pd.DataFrame(table) if isinstance(table, dict) else table
    if not isinstance(table, pd.DataFrame) or not any(isinstance(name, str) for name in table.columns):
        array = np.asarray(table, dtype=object if manifest.envelope.conditions else None)
        if array.ndim != 2 or array.shape[1] != len(names):
            raise InputError(
                f"X must be a table with these {len(names)} columns: {some(names, 12)}. This has the shape "
                f"{array.shape}. For a file of plant data, use pems.predict(model, path)."
            )
        table = pd.DataFrame(array, columns=names)
    given = [str(name) for name in table.columns]
    if problems := [
        f"X has {given.count(name) or 'no'} columns named {name!r}, and needs one. {did_you_mean(name, given)}".strip()
        for name in names
        if given.count(name) != 1
    ]:
        raise InputError(*problems)
    table = table[names].copy()
    for name in manifest.inputs:
        try:
            table[name] = table[name].to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"The column {name} of X must hold numbers: {error}.") from None
    return table


def validation_table(manifest: Manifest) -> pd.DataFrame:
    rows = {
        name: {
            "units": own.units,
            "family": own.family,
            **vars(own.validation.holdout),
            "constant_mae": own.validation.holdout_constant,
            "covered": own.validation.holdout_covered,
        }
        for name, own in manifest.targets.items()
    }
    rows |= {name: {"units": d.units, "family": "derived", **vars(d.holdout)} for name, d in manifest.derived.items()}
    return pd.DataFrame.from_dict(rows, orient="index").astype(dict.fromkeys(("r", "constant_mae", "covered"), float))
