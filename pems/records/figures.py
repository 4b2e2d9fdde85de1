"""The few figures of a PS-16 test by which it is shown at a prompt."""

from collections.abc import Sequence

from certification import ps16
from certification.ps16.sound_runs import counts_as_failed


def deciding(results: Sequence[ps16.Result | ps16.AuditResult]) -> int:
    """Of several outputs' results, the position of the first whose verdict is that of the whole test."""
    gravity = [(result.verdict == "fail", counts_as_failed(result), result.verdict != "pass") for result in results]
    return gravity.index(max(gravity))


def headline_figures(result: ps16.Result | ps16.AuditResult) -> dict[str, object]:
    """Where each fuel has its own test, a level is named with its fuel."""
    head: dict[str, object] = {"verdict": result.verdict, "test": result.test, "units": result.options.units}
    if isinstance(result, ps16.AuditResult):
        return head | {name: getattr(result, name) for name in ("n", "mean_rm", "mean_pems", "difference")}
    tests = result.fuels or {"": result}
    levels = {f"{fuel} {name}".strip(): level for fuel, test in tests.items() for name, level in test.levels.items()}
    shown = ("n", "mean_rm", "mean_pems", "ra", "ra_status", "f", "f_status")
    return head | {
        "ra": {name: level.ra for name, level in levels.items() if level.ra is not None},
        "bias_factor": result.bias and result.bias.factor,
        "r": result.correlation and result.correlation.r,
        "levels": {name: {key: getattr(level, key) for key in shown} for name, level in levels.items()},
    }
