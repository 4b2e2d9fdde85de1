"""Errors name the commands' flags. For a Python caller they are reworded to name its keywords."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from certification import OptionsError
from pems.base.errors import InputError

# A whole command, which is left as it is, or else a flag with any value that the message proposes for it.
_FLAG = re.compile(
    r"""`pems [^`]*`|(?<=: )pems .*|(?<![^\s(])--(?P<flag>[a-z][a-z0-9-]*[a-z0-9])(?![\w/]|\.\w)"""
    r"""(?:[ =](?P<value>"[^"]*"|'[^']*'|(?:dmy|mdy|ymd|start|end|first|last|compliance|excess)\b"""
    r"""|(?<=--system )(?:path)\b|(?<=--model )polynomial\b"""
    r"""|[.,](?= or|$)|[-+]?\d[\w:-]*(?:\.\d+)?|[A-Z]{4,}\b|[^\s=]+=\w+))?"""
)
_AS_MAPPINGS = ("column_units", "columns", "limits", "units")
_AS_LISTS = ("missing_values", "where")
_SWITCHES = ("skip_bad_rows", "accept_ranges", "not_ppm")
Lookup = Callable[[str], str | None]


class _RefusedOptions(InputError, OptionsError):
    """Caught by either name."""


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Any refusal leaves as an `InputError`, with each of its problems reworded."""
    try:
        yield
    except InputError as error:
        error.problems = tuple(map(reword, error.problems))
        error.args = ("\n".join(error.problems),)
        raise
    except OptionsError as error:
        raise _RefusedOptions(*map(reword, error.problems)) from None


def without_flags(message: str, keyword_for: Lookup, words_for: Lookup) -> str:
    """The message with each flag written as its keyword, or else in words. Both are asked with _ for -."""

    def keyword(match: re.Match[str]) -> str:
        if not match["flag"]:
            return match[0]
        flag, value = match["flag"].replace("-", "_"), (match["value"] or "").strip("\"'")
        if not (key := keyword_for(flag)):
            rest = match[0].removeprefix(f"--{match['flag']}")
            return words + rest if (words := words_for(flag)) else match[0]
        if not value:
            return f"{key}={'True' * (key in _SWITCHES)}"
        if "=" in value and key in _AS_MAPPINGS:
            return '{}={{"{}": "{}"}}'.format(key, *value.rsplit("=", 1))
        written = value if re.fullmatch(r"[-+]?\d+(\.\d+)?", value) else repr(value)
        return f"{key}=[{written}]" if key in _AS_LISTS else f"{key}={written}"

    return _FLAG.sub(keyword, message)
