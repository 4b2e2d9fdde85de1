"""Comparing a reported result with a recomputed one, figure by figure."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from certification import Finding

# Another processor rounds a model's sums differently, by far less than this.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Difference:
    figure: str
    reported: Any
    recomputed: Any


@dataclass
class Comparison:
    compared: int = 0
    differences: list[Difference] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)

    def compare(self, reported: Any, recomputed: Any, name: str = "") -> None:
        """Both are plain JSON values. Figures that only a later release gives are passed over."""
        if name.endswith(("findings", "unusable")) and isinstance(reported, list) and isinstance(recomputed, list):
            # Wording may change between releases, and notes on how a file was read bear on no figure.
            reported, recomputed = (sorted({f["code"] for f in each if f["clause"]}) for each in (reported, recomputed))
            self._compare_one(", ".join(reported), ", ".join(recomputed), name)
        elif isinstance(reported, dict) and isinstance(recomputed, dict):
            for key in reported | (recomputed if name.endswith(("levels", "fuels", "overrides", "envelope")) else {}):
                self.compare(reported.get(key), recomputed.get(key), f"{name}.{key}".lstrip("."))
        elif isinstance(reported, list) and isinstance(recomputed, list) and len(reported) == len(recomputed):
            for number, pair in enumerate(zip(reported, recomputed, strict=True), start=1):
                self.compare(*pair, f"{name}[{number}]")
        else:
            self._compare_one(reported, recomputed, name)

    def add(self, part: "Comparison", output: str) -> None:
        """Takes in the comparison of one output among several."""
        self.compared += part.compared
        self.differences += [replace(each, figure=f"{output}.{each.figure}") for each in part.differences]
        self.findings += [finding for finding in part.findings if finding not in self.findings]
        for name, sha256 in part.hashes.items():
            self.hashes[name if name == "model" or name == "runs" else f"{name} of {output}"] = sha256

    def _compare_one(self, reported: Any, recomputed: Any, name: str) -> None:
        self.compared += 1
        if {type(reported), type(recomputed)} <= {int, float}:
            same = math.isclose(reported, recomputed, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE / 100)
        else:
            same = reported == recomputed
        told = Difference(name.removeprefix("certificate.result."), _brief(reported), _brief(recomputed))
        if not same and told not in self.differences:
            self.differences.append(Difference(name, told.reported, told.recomputed))


def _brief(value: Any) -> Any:
    return f"{len(value)} items" if isinstance(value, list | dict) else value
