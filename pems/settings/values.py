"""The kinds of value that settings take, each with its check."""

import codecs
import re
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationInfo

from pems.base import clock
from pems.base.errors import InputError

_LONGEST_CONDITION = 500


class Section(BaseModel):
    """A frozen table of `unit.toml` that refuses keys it does not know."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        """Only what was stated, since the defaults fill a page."""
        return ((name, value) for name, value in self if name in self.model_fields_set)


def _duration(value: Any) -> timedelta:
    return value if isinstance(value, timedelta) else clock.duration(str(value))


def _longer_than_zero(value: timedelta) -> timedelta:
    if value < timedelta(milliseconds=1):
        raise ValueError("it must be longer than zero")
    return value


def _zone(name: str) -> str:
    clock.zone(name)
    return name


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"{name!r} is not an encoding. Give one like utf-8, cp1252 or utf-16") from None
    return codecs.lookup(name).name


def parse_time(value: Any) -> datetime:
    try:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a time. Write it like 2025-05-12 or 2025-05-12T07:30") from None
    if not 1950 <= time.year < 2200:
        raise ValueError(f"the year {time.year} is outside 1950 to 2199")
    return time


def _day(value: Any) -> date:
    time = parse_time(value)
    if time != datetime(time.year, time.month, time.day):
        raise ValueError("give a whole day on the plant clock, like 2025-05-12")
    return time.date()


def _separator(text: str) -> str:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text.lower(), text)
    if len(text) != 1 or not text.isascii() or text in '"\r\n':
        raise ValueError("give one character, or the word tab or space")
    return text


def parse_condition(text: str) -> tuple[str, str, str]:
    """The column, operator and value of a condition such as `Load > 5` or `Flame == on`."""
    if len(text) > _LONGEST_CONDITION:
        raise InputError(
            f"{text[:40]!r}... has {len(text):,} characters, and a condition may have {_LONGEST_CONDITION}. Write it "
            "like 'Load > 5'"
        )
    match = re.fullmatch(r"\s*(.*\S)\s*(?<![<>=!])(>=|<=|==|!=|>|<|=)\s*([^<>=\s].*?)\s*", text)
    if not match:
        raise InputError(f"{text!r} is not a condition. Write it like 'Load > 5' or 'Flame == on'")
    column, operator, value = (match[1].strip("\"'`"), "==" if match[2] == "=" else match[2], match[3].strip("\"'"))
    if operator not in ("==", "!=") and not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", value):
        raise InputError(f"{text!r} compares with {value!r}, which is not a number")
    return column, operator, value


def _condition(text: str) -> str:
    parse_condition(text)
    return text


def matching(pattern: str, remedy: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text) or not text.isprintable():
            raise ValueError(remedy)
        return text

    return AfterValidator(check)


def _beside_settings(path: Path, info: ValidationInfo) -> Path:
    return info.context["folder"] / path if info.context else path


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


Duration = Annotated[timedelta, BeforeValidator(_duration), PlainSerializer(clock.spell, when_used="json")]
Step = Annotated[Duration, AfterValidator(_longer_than_zero)]
Zone = Annotated[str, AfterValidator(_zone)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Time = Annotated[datetime, BeforeValidator(parse_time)]
Day = Annotated[date, BeforeValidator(_day)]
Separator = Annotated[str, AfterValidator(_separator)]
Condition = Annotated[str, AfterValidator(_condition)]
# A relative path in a unit.toml is taken from that file's folder.
File = Annotated[Path, AfterValidator(_beside_settings)]
Positive = Annotated[float, Field(gt=0)]
Words = Annotated[tuple[str, ...], BeforeValidator(_listed)]
