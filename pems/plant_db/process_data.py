"""The recorded process data that the limits depend on, such as the heat input, as a table."""

from typing import Any

import numpy as np
import pandas as pd

from certification.fault_codes import CODES
from pems.base import names
from pems.modelfile import Model
from pems.monitoring.averages import Permit
from pems.plant_db.queries import Queries
from pems.reading.formats import cells
from pems.reading.values.fault_codes import LARGEST


def process_table(queries: Queries, first: int, stop: int, permit: Permit) -> pd.DataFrame:
    """A row for each sample in [first, stop). Names are matched, and bad readings left out, as they are in files."""
    times, rows = queries.inputs(first, stop)
    stated = queries.setups[-1].body["settings"].get("data", {})
    layouts, columns = {tuple(row) for row in rows}, {}
    bad = {names.key(text) for text in stated.get("missing_values", ())}
    for name in permit.process_columns:
        # Row by row, since a historian's backfill may spell a name otherwise than the control system does.
        alias = stated.get("aliases", {}).get(name, name)
        found = {sent: names.find(alias, sent) or names.find(name, sent) or name for sent in layouts}
        values = [_reading(row.get(found[tuple(row)]), bad) for row in rows]
        numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce").to_numpy(dtype=float)
        columns[name] = np.array(values, dtype=object) if name in permit.word_columns else numbers
    return pd.DataFrame(columns, index=queries.clock.index(np.array(times, dtype=np.int64)))


def model_table(queries: Queries, first: int, stop: int, model: Model) -> pd.DataFrame:
    """What a model reads, for each sample in [first, stop). Its names are recorded as the model spells them."""
    times, rows = queries.inputs(first, stop)
    bad = {names.key(text) for text in queries.setups[-1].body["settings"].get("data", {}).get("missing_values", ())}
    table = pd.DataFrame(
        {
            name: pd.Series([_reading(row.get(name), bad) for row in rows], dtype=object)
            for name in model.required_columns
        }
    )
    for name in model.inputs:
        table[name] = pd.to_numeric(table[name], errors="coerce").astype(float)
    for name in model.envelope.conditions:
        table[name] = table[name].map(lambda value: f"{value:.12g}" if isinstance(value, float) else value, "ignore")
    return table.set_axis(queries.clock.index(np.array(times, dtype=np.int64)))


def _reading(value: Any, bad: set[str]) -> Any:
    if isinstance(value, str):
        key = names.key(value)
        return None if key in bad or (cells.is_status(key) and key not in cells.ALSO_MODES) else value
    return None if value is None or abs(value) >= LARGEST or value in CODES or f"{value:.12g}" in bad else value
