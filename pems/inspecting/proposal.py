"""`propose_settings`: a commented `unit.toml` from the data."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from certification import Finding
from certification.units import DILUENTS, LB_PER_MMBTU, MOLAR_MASS, PERCENT, PPM, canonical_units, gas_named_in
from pems import clock
from pems.errors import InputError, some
from pems.files import PathLike, write_bytes
from pems.operation import columns_of, is_false
from pems.reading import Data, DataLike, cells
from pems.reading.dates import ORDERS
from pems.reading.series import read_columns
from pems.screening.inputs import propose_inputs
from pems.screening.running import find_stops, load_column, usual_condition
from pems.settings import Settings, updated

_LEAST_INPUTS, _MOST_INPUTS = 3, 100
# What each table is for, and its keys with an example for those that are left unset.
_TABLES: dict[str, tuple[str, dict[str, tuple[Any, str]]]] = {
    "site": ("Text for reports.", {"facility": ("Name of the plant", ""), "unit": ("Boiler 1", "")}),
    "data": (
        "How to read the plant's files. What is not stated is worked out from each file (docs/reading.md).",
        {
            "timezone": ("America/Chicago", "the zone of times that carry none; an offset if there is no summer time"),
            "clock": ("-06:00", "the clock that defines a day and an hour, if not that one"),
            "date_order": ("mdy", "for a file too short to show whether day or month comes first"),
            "interval": (None, "the time between rows, for files with no time column"),
            "start": (None, "the time of the first row; give --start with any other file"),
            "stamps": ("end", "if a time marks the end of its interval"),
            "hold": ("15min", "how long a value stays valid, where only changes are logged"),
            "resample": ("1min", "average the rows to this interval"),
            "missing_values": (["-1"], "further values that mean: no reading"),
            "aliases": ({"Load": "U1.GEN.MW.PV"}, "short names for long tags"),
        },
    ),
    "operation": (
        "When the unit runs. Other rows are left out of training, and predicted as unit_off.",
        {
            "when": ("Load > 5", ""),
            "load": ("Load", "the column that shows the operating level"),
            "startup": ("30min", "rows this soon after a stop are the startup mode"),
            "shutdown": ("15min", ""),
        },
    ),
    "targets": (
        "An analyser's column, which the model learns to predict.",
        {
            "units": (None, ""),
            "span": (100, "the analyser's span, in these units"),
            "standard": (50, "the emission limit, in these units"),
            "lag": ("2min", "how long the analyser trails the process; estimated unless stated"),
        },
    ),
    "model": (
        "PS-16 6.1.1 asks for three or more inputs. Keep those that the plant will maintain.",
        {"inputs": (None, ""), "family": ("auto", "auto chooses by validation in time order")},
    ),
    "envelope": (
        "Where the model is valid: each input's range in the data, and the fuels or modes seen.",
        {"conditions": ({"Fuel": []}, "columns that name a fuel or mode; [] allows the values seen")},
    ),
    "screening": (
        "What else to leave out of training (docs/screening.md).",
        {
            "analyser_ok": ("CEMS_Status == 0", "when the analyser's readings are valid"),
            "exclude": ([{"start": "2025-05-12", "end": "2025-05-13", "reason": "burner tuning"}], ""),
        },
    ),
}


@dataclass(frozen=True)
class Proposal:
    """`text` is the file, and `settings` what it says. `left_out` has the reason for each column that is no input."""

    text: str
    settings: Settings
    left_out: dict[str, str]
    findings: tuple[Finding, ...]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        if not overwrite:
            refuse_existing(path)
        write_bytes(path, self.text.encode())


def refuse_existing(path: PathLike) -> None:
    if Path(path).exists():
        raise InputError(f"{path} already exists. Name another file with --out, or replace it with --force.")


def propose_settings(
    data: DataLike, settings: Settings | None = None, *, targets: Mapping[str, str | None] | None = None
) -> Proposal:
    """Settings to train on these data with: inputs, an operating condition, and how to read the files.

    `targets` maps each analyser column to its units, or to None where the data should tell. Whatever `settings`
    already states is kept.
    """
    settings = updated(settings or Settings(), {"targets": {n: {"units": u} for n, u in (targets or {}).items()}})
    named, conditions, operation = list(settings.targets), list(settings.envelope.conditions), settings.operation
    read = read_columns(
        data,
        settings.data,
        numbers=[*named, *settings.model.inputs],
        words=conditions,
        either=columns_of(operation.when, settings.screening.analyser_ok),
        everything=True,
    )
    frame, findings, remarks = read.frame, list(read.findings), {}
    if not named:
        gases = [name for name in frame.select_dtypes("number").columns if gas_named_in(name) in MOLAR_MASS]
        hint = f"Perhaps {some(gases)}?" if gases else f"There are: {some(list(frame.columns), 30)}."
        raise InputError(f"No target is stated. Name the analyser's column with --target. {hint}")
    if empty := [name for name in named if not frame[name].count()]:
        raise InputError(f"The data have no reading of {some(empty)}. Name another --target, or give other data.")
    units = {name: settings.targets[name].units or _stated_units(name, read) for name in named}
    for name in [name for name in named if not units[name]]:
        units[name] = _likely_units(name, read)
        remarks[f"targets.{name}", "units"] = "ASSUMED: the data do not say. The rule's limits depend on it"
        message = f"The data do not state the units of {name}, so {units[name]} was assumed. Check it, or give --units."
        findings.append(Finding("units_assumed", message))
    stops = None if operation.when else find_stops(frame, named)
    when = operation.when or stops or usual_condition(frame, named)
    off = is_false(when, frame)
    if stops:
        remarks["operation", "when"] = f"fails in {off.sum():,} of {len(off):,} rows, where the unit seems to be off"
    elif not operation.when:
        remarks["operation", "when"] = "the data show no stop: check this against the unit"
    inputs, left_out = list(settings.model.inputs), {}
    if not inputs:
        inputs, left_out = propose_inputs(
            frame[~off], named, [*conditions, *columns_of(settings.screening.analyser_ok)]
        )
        fuels = [name for name in left_out if _names_fuels(name, frame[name][~off])]
        left_out = {name: why for name, why in left_out.items() if name not in fuels}
        settings = updated(settings, {"envelope": {"conditions": dict.fromkeys(fuels, ())}}) if fuels else settings
    for name in (name for name in inputs if gas_named_in(name) in DILUENTS):
        remarks["inputs", name] = "keep it only if it is the plant's own probe, and not part of the analyser"
    if not _LEAST_INPUTS <= len(inputs) <= _MOST_INPUTS:
        message = f"{len(inputs)} columns are fit to be inputs, and training takes from 3 to 100. Edit the list."
        findings.append(Finding("input_count", message, "PS-16 6.1.1"))
    changes = {
        "targets": {name: {"units": units[name]} for name in named},
        "operation": {"when": when, "load": operation.load or load_column(frame[inputs], named)},
        "model": {"inputs": inputs},
    }
    settings = updated(settings, changes)
    text = "\n".join(_lines(settings, read, left_out, remarks))
    return Proposal(text, settings, left_out, tuple(findings))


def _names_fuels(name: str, column: pd.Series) -> bool:
    """PS-16 8.2.6: each fuel is trained or tested, so a column that says which one burns is a condition."""
    worded = not pd.api.types.is_numeric_dtype(column)
    return worded and "fuel" in name.casefold() and 2 <= column.nunique() <= 10 and column.notna().mean() > 0.9


def _stated_units(name: str, read: Data) -> str | None:
    """From the file's units row, or from the heading: `NOx (ppm)`, `NOX_ppm`."""
    bracketed = [text for text in re.findall(r"[(\[]([^@]*?)\s*(?:@.*?)?[)\]]", name) if cells.is_unit(text)]
    stated = read.units.get(name) or next(iter(bracketed), None)
    worded = (units for units in map(canonical_units, re.split(r"[\s_.,]+", name)) if units in (PPM, PERCENT))
    return stated.partition("@")[0].strip() if stated else next(worded, None)


def _likely_units(name: str, read: Data) -> str:
    if gas_named_in(name) in DILUENTS:
        return PERCENT
    return LB_PER_MMBTU if read.frame[name].quantile(0.9) < 0.8 else PPM


def _lines(
    settings: Settings, read: Data, left_out: Mapping[str, str], remarks: Mapping[tuple[str, str], str]
) -> Iterator[str]:
    index, stated = read.frame.index, settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    every = f", one every {clock.spell(read.interval)}" if read.interval else ""
    files = some(list(dict.fromkeys(Path(source.name).name for source in read.sources)), 3)
    yield _comment(f"Proposed by `pems init` from {files}:")
    yield _comment(f"{len(index):,} rows from {clock.show(index[0])} to {clock.show(index[-1])}{every}.")
    yield "# Check it, then run: pems train DATA --config unit.toml"
    yield "# A line that begins with # is not in force; docs/settings.md has every key."
    yield "version = 1"
    seen = {source.how.get("date order") for source in read.sources}
    found = {"date_order": next((order for order, said in ORDERS.items() if said in seen), "mdy")}
    for table in dict.fromkeys([*_TABLES, *(table for table in stated if table != "version")]):
        purpose, known = _TABLES.get(table, ("", {}))
        parts = stated[table] if table == "targets" else {None: stated.get(table, {})}
        for part, values in parts.items():
            yield from ["", *[f"# {purpose}"] * bool(purpose), f"[{table}{f'.{_key(part)}' if part else ''}]"]
            for key in dict.fromkeys([*known, *values]):
                example, remark = known.get(key, (None, ""))
                remark = remarks.get((f"{table}.{part}" if part else table, key), remark)
                if key == "inputs":
                    yield "inputs = ["
                    for name in values[key]:
                        why = remarks.get((key, name))
                        yield f"    {_value(name)},{f'  # {why}' if why else ''}"
                    yield from (f"    {_comment(f'{_value(name)},  # {why}')}" for name, why in left_out.items())
                    yield "]"
                elif key in values or example is not None:
                    line = f"{_key(key)} = {_value(values.get(key, found.get(key, example)))}"
                    line = f"{line:<32}  {_comment(remark)}" if remark else line
                    yield line if key in values else f"# {line}"
    yield ""


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings, numbers and booleans are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
