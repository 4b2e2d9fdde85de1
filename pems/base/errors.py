"""The one error that bad input raises, and helpers that word it."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from certification import OptionsError

_MOST_LISTED = 5
_LONGEST_PROBLEM, _LONGEST_NAME = 2_000, 200


def _shortened(problem: str) -> str:
    """Only a quotation of what was given is so long. The cause comes before it, and the remedy after."""
    if len(problem) <= _LONGEST_PROBLEM:
        return problem
    return f"{problem[:400]} [... {len(problem) - 800:,} characters ...] {problem[-400:]}"


class InputError(ValueError):
    """Something that the user gave cannot be used.

    Attributes:
        problems: Every cause, each with its remedy.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(map(_shortened, problems)))
        super().__init__("\n".join(self.problems))

    def __reduce__(self) -> tuple[type["InputError"], tuple[str, ...]]:
        return type(self), self.problems


class NewerFormat(InputError):
    """A file of a later release, which says nothing of whether the file is sound."""


class WrongCall(InputError, TypeError):
    """A Python call has an argument too many or too few, or one of the wrong kind."""


class Problems:
    """Gathers input errors, so that the user hears of them all at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, *problems: str) -> None:
        self.found += problems

    @contextmanager
    def gathering(self) -> Iterator[None]:
        try:
            yield
        except (InputError, OptionsError) as error:
            self.add(*error.problems)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    by_key = {choice.casefold(): choice for choice in choices}
    key = name[:_LONGEST_NAME].casefold()
    close = difflib.get_close_matches(key, by_key, 1) or [other for other in by_key if key and key in other]
    return f"Did you mean {by_key[close[0]]!r}?" if close else f"There are: {some(list(by_key.values()), 30)}."


def some(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(str(item) for item in items[:most]) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
