"""The hours file, in the spellings that plants use."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from certification import Finding
from certification.units import LB_PER_MMBTU, MOLAR_VOLUME, PERCENT, PPM, base_units, gas_named_in
from pems.base import clock, names
from pems.base.arrays import Mask
from pems.base.errors import InputError, Problems, did_you_mean, some
from pems.compliance.part75.hourly import Hours, described, measured, one_row_a_time, paths_of
from pems.reading import Data, DataLike
from pems.reading.series import read_columns
from pems.reading.units import is_known, same_units
from pems.settings import DataSettings

_GAS_OR_UNIT = (
    r"\b(?:nox|co|so2|o2|co2|flow|ppm\w*|lbs?|mm ?btu|mg|nm3|dscm|scf[hm]|percent|pct|value|reading|rate|avg|average|"
    r"hourly|conc\w*)\b"
)
_HEADINGS = {
    "cems": r"cems?|rm|ref(?:erence)?(?: method)?|measured|analy[sz]er",
    "pems": r"pems?|predicted|prediction|model|ams|alternative",
    "level": r"(?:(?:load|operating|op) ?)?level(?: code)?",
    "fuel": r"fuel(?: ?type| code)?",
    "load": r"(?:gross |unit |steam )*load(?: mwe?)?|mwe?",
    "operating": r"(?:unit )?(?:operating|op|running|on|online)(?: ?time)?",
    "substituted": r"(?:cems? )?substitut(?:e|ed|ion)(?: data)?",
}
_WORDS = ("level", "fuel", "operating", "substituted")
_YES, _NO = {"yes", "y", "true", "t", "on", "x", "running"}, {"no", "n", "false", "f", "off", "stopped"}


def read_hours(
    source: DataLike,
    settings: DataSettings,
    units: str | None,
    named: Mapping[str, str],
    *,
    need_pems: bool,
    gas: str | None = None,
) -> Hours:
    """`named` has the columns that the user has named, by role. Rows more frequent than hours are averaged."""
    whole = read_columns(source, settings, everything=True)
    where, headings = some([s.name for s in whole.sources], 3) or "The data", list(whole.frame.columns)
    columns = _columns(where, headings, named, ["cems", "pems"] if need_pems else ["cems"])
    if not need_pems:
        columns.pop("pems", None)
    words = [name for role, name in columns.items() if role in _WORDS]
    data = one_row_a_time(
        read_columns(source, settings, numbers=[n for n in columns.values() if n not in words], words=words)
    )
    systems = [role for role in ("cems", "pems") if role in columns]
    check_units(data, [columns[role] for role in systems], units)
    gases = {gas_named_in(re.sub(r"(?i)(?:@|\bat\b).*", "", columns[role])) for role in systems} | {gas}
    if len(named_gases := sorted(filter(None, gases))) > 1:
        listed = " and ".join(repr(columns[role]) for role in systems)
        raise InputError(f"{where}: {listed} would compare {' with '.join(named_gases)}. Name the columns of one gas.")
    frame, findings = data.frame, list(data.findings)
    if unread := [heading for heading in headings if heading not in columns.values()]:
        # One of these may mark the hours with substitute data or with the unit off.
        findings.append(Finding("columns_not_read", f"{where}: these columns were not read: {some(unread, 20)}."))
    off = ~_marks(frame, columns.get("operating"), where, True)
    values = {role: frame[columns[role]] for role in systems}
    if (substituted := _marks(frame, columns.get("substituted"), where, False)).any():
        values["cems"] = values["cems"].mask(substituted)
        message = f"CEMS values marked as substitute data ({substituted.sum():,}) were left out."
        findings.append(Finding("substitutes_left_out", message, "40 CFR 75.41(a)(7)", "note"))
    if data.interval and data.interval < clock.HOUR * 0.75:
        averages = {role: measured(column, off, data.interval) for role, column in values.items()}
        hours = pd.DataFrame({role: own["value"] for role, own in averages.items()})
        hours = hours.assign(operating=averages["cems"]["operating"], **described(frame, off, columns))
        message = f"The rows come every {clock.spell(data.interval)}, and were averaged to clock hours."
        findings.append(Finding("averaged_to_hours", message, "40 CFR 60.13(h)(2)", "note"))
    else:
        hours = pd.DataFrame(
            values | {role: frame[columns[role]] for role in columns.keys() & {"level", "fuel", "load"}}
        )
        hours = hours.assign(operating=~off).set_axis(clock.hours(frame.index))
        if not hours.index.equals(frame.index):
            message = "Some times are not on the hour. Each row stands for the clock hour in which its time falls."
            findings.append(Finding("times_not_on_the_hour", message, "40 CFR 75.41(a)(1)"))
        if hours.index.has_duplicates:
            twice = clock.show(hours.index[hours.index.duplicated()][0])
            raise InputError(f"{where} has several rows in the hour from {twice}. Give each hour one row.")
    return Hours(hours if "operating" in columns else hours.drop(columns="operating"), tuple(findings), paths_of(data))


def _role(heading: str) -> str | None:
    said = " ".join(names.words(heading))
    plain = " ".join(re.sub(_GAS_OR_UNIT, " ", said).split())
    return next(
        (
            role
            for role, pattern in _HEADINGS.items()
            if re.fullmatch(pattern, plain if role in ("cems", "pems") else said)
        ),
        None,
    )


def _columns(where: str, headings: Sequence[str], named: Mapping[str, str], required: Sequence[str]) -> dict[str, str]:
    problems, columns = Problems(), {}
    for role, name in named.items():
        if found := names.find(name, headings):
            columns[role] = found
        else:
            problems.add(f"{where} has no column {name!r}. {did_you_mean(name, headings)}")
    for role in [role for role in _HEADINGS if role not in named]:
        fitting = [heading for heading in headings if _role(heading) == role and heading not in columns.values()]
        fitting = [heading for heading in fitting if names.key(heading) == role] or fitting
        remedy = f"Name it with --{role}-column" if role in ("cems", "pems", "level", "fuel") else f"Call it {role!r}"
        if len(fitting) > 1 and role != "load":
            problems.add(f"{where}: {some(list(map(repr, fitting)))} could each be the {role!r} column. {remedy}.")
        elif fitting:
            columns[role] = fitting[0]
        elif role in required:
            remedy += ", or give --model and --data" if role == "pems" else ""
            problems.add(f"{where} has no {role!r} column (it has {some(headings, 20)}). {remedy}.")
    if len(set(columns.values())) < len(columns):
        problems.add(f"{where}: one column is named for two purposes. Name a different one for each.")
    problems.raise_any()
    return columns


def _units_in(data: Data, name: str) -> list[str]:
    """Whatever may state a column's units: its units row, its brackets, or an ending such as _lb_mmBtu."""
    texts = [text for text in (data.units.get(name, ""), *re.findall(r"[(\[](.*?)[)\]]", name)) if text]
    ratio = re.search(r"(?i)(?<![a-z])(lbs?|mg)[ _.-]*(?:per[ _.-]*)?(mmbtu|nm3|dscm|hr?)(?![a-z])", name)
    return [*texts, f"{ratio[1]}/{ratio[2]}"] if ratio else texts


def check_units(data: Data, columns: Sequence[str], units: str | None) -> None:
    """A PEMS in other units than the CEMS, or on another basis, would still correlate with it."""
    for name in columns if units else ():
        texts = _units_in(data, name)
        other = {base_units(text) for text in texts} & {PPM, LB_PER_MMBTU, PERCENT, *MOLAR_VOLUME}
        other -= {base_units(units or "")}
        if is_known(units or ""):
            # One letter in brackets is as likely to tell twins apart.
            other = other or {
                text for text in texts if len(text) > 1 and is_known(text) and not same_units(text, units or "")
            }
        if other:
            raise InputError(
                f"The column {name!r} is in {' and '.join(sorted(other))}, not {units}. Correct --units or the file."
            )
    known = [(repr(name), text) for name in columns for text in _units_in(data, name) if is_known(text)]
    known += [("the test", units)] if units and is_known(units) else []
    for (one, its), (two, theirs) in combinations(known, 2):
        alike = base_units(its) == base_units(theirs) or two != "the test"
        if alike and one != two and min(len(its), len(theirs)) > 1 and not same_units(its, theirs):
            raise InputError(f"The column {one} is in {its}, but {two} is in {theirs}. Give both in the same units.")


def _marks(frame: pd.DataFrame, column: str | None, where: str, unmarked: bool) -> Mask:
    """A column of yes and no, or of numbers such as the share of the hour that the unit ran."""
    if column is None:
        return np.full(len(frame), unmarked)
    codes, seen = pd.factorize(frame[column])
    meanings = []
    for position, word in enumerate(names.key(str(value)) for value in seen):
        if re.fullmatch(r"\d*[.,]?\d+", word):
            meanings.append(bool(word.strip("0.,")))
        elif word in _YES | _NO:
            meanings.append(word in _YES)
        else:
            first = clock.show(frame.index[codes == position][0])
            raise InputError(f"{where}, column {column!r} has {word!r} at {first}. Write yes or no, or a number.")
    return np.asarray(np.array([*meanings, unmarked])[codes])
