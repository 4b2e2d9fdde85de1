"""One RATA level of an ECMPS file as a table of runs, so that `pems rata` can judge it by PS-16."""

import pandas as pd

from pems.base.errors import InputError, some
from pems.base.files import PathLike
from pems.base.table_files import is_table
from pems.compliance.ecmps.rata_records import read_ratas


def is_ecmps(source: object) -> bool:
    """Whether this names a JSON file, as `qa.json`, `qa.json::TEST` or `qa.json::TEST::LEVEL` do."""
    return not is_table(source) and str(source).partition("::")[0].lower().endswith(".json")


def runs_table(source: PathLike) -> pd.DataFrame:
    """What follows `::` chooses among several, by test number, level code, unit or system."""
    path, *wanted = str(source).split("::")
    levels = [(rata, level) for rata in read_ratas(path) for level in rata.levels if level.runs]
    names = [[rata.test_number, level.level, rata.location, rata.system] for rata, level in levels]
    words = {word.strip().casefold() for word in wanted}
    chosen = [level for (_, level), own in zip(levels, names, strict=True) if words <= set(map(str.casefold, own))]
    if not levels:
        raise InputError(f"{path} has no RATA with runs. Export the tests with their run data.")
    if len(chosen) != 1:
        short = len({tuple(own[:2]) for own in names}) == len(names)
        choices = ["::".join(filter(None, own[:2] if short else own)) for own in names]
        problem = f"holds {len(chosen)} RATA levels" if chosen else f"has no RATA {'::'.join(wanted)}"
        raise InputError(f"{path} {problem}. Name one, as in {path}::{choices[0]}. There are: {some(choices, 20)}.")
    columns = ("run", "start", "end", "rm", "pems", "load")
    table = pd.DataFrame({name: [getattr(run, name) for run in chosen[0].runs] for name in columns})
    return table.astype(dict.fromkeys(columns[3:], float)).assign(
        used=["yes" if run.used else "no" for run in chosen[0].runs]
    )
