"""Settings as the text of a commented `unit.toml`."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, get_args

from pems.base import clock
from pems.base.errors import some
from pems.reading import Data
from pems.reading.times.dates import ORDERS
from pems.settings import Settings
from pems.settings.model import StatedRange
from pems.settings.roles import Role, UnitKind
from pems.settings.schema import VERSION
from pems.settings.writing import toml_comment, toml_key, toml_value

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
            "units": ({"Ambient": "degF"}, "the units of columns whose file states none"),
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
    "roles": (f"What each tag is; correct any that is wrong (docs/roles.md): {', '.join(get_args(Role))}.", {}),
    "model": (
        "PS-16 6.1.1 asks for three or more inputs. Keep those that the plant will maintain.",
        {
            "unit_kind": (None, ", ".join(get_args(UnitKind))),
            "inputs": (None, ""),
            "family": ("auto", "auto chooses by validation in time order"),
        },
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


def toml_lines(
    settings: Settings,
    read: Data,
    left_out: Mapping[str, str],
    remarks: Mapping[tuple[str, str], str],
    proposed: Mapping[str, StatedRange],
) -> Iterator[str]:
    """`remarks` go by table and key, and take the place of the usual comments."""
    index, stated = read.frame.index, settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    every = f", one every {clock.spell(read.interval)}" if read.interval else ""
    files = some(list(dict.fromkeys(Path(source.name).name for source in read.sources)), 3)
    yield toml_comment(f"Proposed by `pems init` from {files}:")
    yield toml_comment(f"{len(index):,} rows from {clock.show(index[0])} to {clock.show(index[-1])}{every}.")
    # The days are no setting of the unit: in this file they would cut every later export too.
    days = {flag: stated.get("data", {}).pop(key, None) for flag, key in (("from", "first_day"), ("to", "last_day"))}
    flags = "".join(f" --{flag} {day}" for flag, day in days.items() if day)
    yield f"# Check it, then run: pems train DATA --config unit.toml{flags}"
    yield "# A line that begins with # is not in force; docs/settings.md has every key."
    yield f"version = {VERSION}"
    ranges = stated.get("envelope", {}).pop("ranges", {})
    seen = {source.how.get("date order") for source in read.sources}
    found = {"date_order": next((order for order, said in ORDERS.items() if said in seen), "mdy")}
    for table in dict.fromkeys([*_TABLES, *(table for table in stated if table != "version" and stated[table])]):
        purpose, known = _TABLES.get(table, ("", {}))
        parts = stated[table] if table == "targets" else {None: stated.get(table, {})}
        for part, values in parts.items():
            yield from [
                "",
                *map(toml_comment, textwrap.wrap(purpose, 116)),
                f"[{table}{f'.{toml_key(part)}' if part else ''}]",
            ]
            for key in dict.fromkeys([*known, *values]):
                example, remark = known.get(key, (None, ""))
                remark = remarks.get((f"{table}.{part}" if part else table, key), remark)
                if key == "inputs":
                    yield "inputs = ["
                    for name in values[key]:
                        why = remarks.get((key, name))
                        yield f"    {toml_value(name)},{f'  # {why}' if why else ''}"
                    yield from (
                        f"    {toml_comment(f'{toml_value(name)},  # {why}')}" for name, why in left_out.items()
                    )
                    yield "]"
                elif key in values or example is not None:
                    line = f"{toml_key(key)} = {toml_value(values.get(key, found.get(key, example)))}"
                    line = f"{line:<32}  {toml_comment(remark)}" if remark else line
                    yield line if key in values else f"# {line}"
        if table == "envelope" and proposed and not settings.envelope.proposed_until:
            yield f'# proposed_until = "{index[-1]:%Y-%m-%d}"  # put this in force with the ranges below'
        if table == "envelope" and (ranges or proposed):
            yield from _range_lines(ranges, proposed)
    yield ""


def _range_lines(in_force: Mapping[str, Any], proposed: Mapping[str, StatedRange]) -> Iterator[str]:
    yield ""
    yield "# Ranges beyond the data (docs/envelopes.md). The applicant answers for them; the reports show the evidence."
    yield "[envelope.ranges]"
    yield from (f"{toml_key(name)} = {toml_value(given)}" for name, given in in_force.items())
    for name in (name for name in proposed if name not in in_force):
        yield f"# {toml_key(name)} = {toml_value(proposed[name].model_dump())}"
