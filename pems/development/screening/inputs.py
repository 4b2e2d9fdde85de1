"""Which columns are fit to be inputs, and warnings of those that are constant, doubled, or the target in disguise."""

from collections.abc import Iterator, Sequence

import pandas as pd

from certification import Finding
from certification.units import gas_named_in
from pems.development.screening.history import during_campaign
from pems.development.screening.sensors import reads_dead
from pems.roles import Roles, likeness, roles_of
from pems.roles.vocabulary import words_of
from pems.settings import Settings, Target

_UNFIT = {
    "analyser": "is an analyser's signal",
    "calculated": "is calculated, and no sensor",
    "counter": "only ever rises, like a counter",
}


def _faults(
    frame: pd.DataFrame, inputs: Sequence[str], targets: Sequence[str], roles: Roles
) -> Iterator[tuple[str, str, str]]:
    """Each doubtful input, with a finding's code and the cause."""
    varying = [name for name in inputs if frame[name].min() != frame[name].max()]
    for name in (name for name in inputs if name not in varying):
        yield name, "constant_input", "never changes, so it tells the model nothing"
    for target in targets:
        gas, named = gas_named_in(target) or "", roles.having("analyser", "calculated", among=varying)
        same_gas = {name: f"its name says that it is {gas} too" for name in named if gas.lower() in words_of(name)}
        for name, why in (likeness.disguises(frame, varying, target) | same_gas).items():
            cause = f"looks like {target} in disguise ({why}); a PEMS must work without the analyser"
            yield name, "target_in_disguise", cause
    for name in (calculated := roles.having("calculated", "counter", among=varying)):
        what = "is calculated" if roles.of[name] == "calculated" else "is a running total"
        yield name, "calculated_input", f"{what}, so it is none of the three (if it is a sensor, state its role)"
    # Of two copies, the one whose role is known is the sensor.
    measured = sorted((name for name in varying if name not in calculated), key=lambda name: roles.of[name] == "other")
    for name, first in likeness.duplicates(frame, measured).items():
        yield name, "duplicate_input", f"duplicates {first}"


def input_findings(frame: pd.DataFrame, inputs: Sequence[str], targets: Sequence[str], roles: Roles) -> list[Finding]:
    return [
        Finding(code, f"The input {name} {cause}. Leave it out.", "PS-16 6.1.1")
        for name, code, cause in _faults(frame, inputs, targets, roles)
    ]


def propose_inputs(
    frame: pd.DataFrame, targets: Sequence[str], others: Sequence[str] = (), settings: Settings | None = None
) -> tuple[list[str], dict[str, str]]:
    """The columns fit to be inputs, and for each of the rest the reason why not. `frame` has the operating rows."""
    roles = roles_of(frame, settings or Settings(targets=dict.fromkeys(targets, Target())))
    left_out, frame = {}, during_campaign(frame, targets)
    rows = max((int(frame[name].count()) for name in frame.columns if name not in targets), default=0)
    for name in (name for name in frame.columns if name not in (*targets, *others)):
        column = frame[name].dropna()
        if not pd.api.types.is_numeric_dtype(column):
            left_out[name] = "holds words; a fuel or mode can be a condition"
        elif 2 * len(column) < rows or column.empty:
            left_out[name] = "is mostly missing"
        elif roles.of[name] in _UNFIT:
            left_out[name] = _UNFIT[roles.of[name]]
        elif 2 * (len(column) - (dead := reads_dead(column.to_numpy(), roles.of[name])).sum()) < rows:
            left_out[name] = f"lies at zero in {dead.mean():.0%} of the operating rows, as a dead sensor does"
    candidates = [name for name in frame.columns if name not in (*targets, *others, *left_out)]
    for name, _, cause in _faults(frame, candidates, targets, roles):
        left_out.setdefault(name, cause)
    return [name for name in candidates if name not in left_out], left_out
