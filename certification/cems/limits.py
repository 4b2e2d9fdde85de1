"""How a specification names its limits, and how a site overrides them."""

import difflib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from certification.findings import Finding, OptionsError


@dataclass(frozen=True)
class Applied:
    """A limit that a test used. `rule` is infinite where the rule states none."""

    name: str
    clause: str
    rule: float
    site: float | None
    unchecked: bool
    words: str = ""
    ours: bool = False


@dataclass
class Limit:
    """One number of the rule, and the `words` that a report has for it.

    `unchecked` means that it has not been checked against the published text, and `ours` that the rule gives no number.
    """

    value: float
    clause: str
    words: str
    unchecked: bool = False
    ours: bool = False

    def __set_name__(self, owner: "type[Limits]", name: str) -> None:
        self.name = name

    def __get__(self, limits: "Limits", owner: "type[Limits]") -> float:
        if self.name not in limits.applied:
            site = limits.overrides.get(self.name)
            limits.applied[self.name] = Applied(
                self.name, self.clause, self.value, site, self.unchecked, self.words, self.ours
            )
        return limits.overrides.get(self.name, self.value)


class Limits:
    """The limits for one evaluation. It remembers those that were read, so a report lists just those."""

    def __init__(self, overrides: Mapping[str, float] | None = None) -> None:
        self.overrides = dict(overrides or {})
        self.applied: dict[str, Applied] = {}
        if problems := list(self._problems()):
            raise OptionsError(problems)

    @classmethod
    def declared(cls) -> dict[str, Limit]:
        members = (member for base in reversed(cls.__mro__) for member in vars(base).values())
        return {member.name: member for member in members if isinstance(member, Limit)}

    def _problems(self) -> Iterator[str]:
        names = list(self.declared())
        for name, value in self.overrides.items():
            if name not in names:
                close = difflib.get_close_matches(name, names, 1)
                hint = f"Did you mean {close[0]}?" if close else f"The limits are {', '.join(names)}."
                yield f"There is no limit named {name!r}. {hint}"
            elif isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1e6:
                yield f"The limit {name} is {value}: give a number from zero to a million."

    def findings(self) -> Iterator[Finding]:
        for name, value in self.overrides.items():
            words = self.declared()[name].words
            if limit := self.applied.get(name):
                whose = "usual" if limit.ours else "rule's"
                usual = f" in place of the {whose} {limit.rule:g}"
                message = f"The site sets “{words}” to {value:g}{usual if math.isfinite(limit.rule) else ''}."
                yield Finding("limit_overridden", message, limit.clause)
            else:
                yield Finding("limit_not_used", f"The site sets “{words}”, which had no bearing on this result.")
        unchecked = (limit.clause for limit in self.applied.values() if limit.unchecked and limit.site is None)
        for clause in dict.fromkeys(unchecked):
            message = (
                f"The limits taken from {clause} are unchecked: they have not been compared with the published text. "
                "Confirm them before relying on the verdict."
            )
            yield Finding("unchecked_limit", message, clause)
