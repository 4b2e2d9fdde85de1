"""The share of operating hours that a new model is expected to keep, and what its inputs will cost."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from pems.base import clock
from pems.base.errors import InputError, some
from pems.development.lost_hours import NEEDED, by_cause, operating_hours
from pems.development.screening import Screened
from pems.development.screening.exclusions import LEAST_ROWS, in_periods
from pems.development.training.columns import LEAST_INPUTS
from pems.development.training.envelope import share_outside
from pems.modelfile import Model
from pems.modelfile.outlook import Outlook
from pems.monitoring import Monitor
from pems.reading import Data
from pems.settings import Settings

_REPLAYED_SHARE, _MOST_REPLAYED = 0.25, 130_000
_EFFECT_ROWS = 500
# An input is idle if shuffling it moves the prediction by less than both these shares: of the model's own error, and
# of what shuffling all the inputs does.
_OF_THE_ERROR, _OF_ALL = 0.25, 0.08


def with_availability(
    model: Model, read: Data, screened: Screened, settings: Settings, with_checks_from: Callable[[Screened], Model]
) -> Outlook:
    """The model's outlook, completed by monitoring the last quarter of the rows with checks learned before them."""
    development, outlook = screened.development, model.manifest.development.outlook
    replayed = min(int(_REPLAYED_SHARE * len(development)), _MOST_REPLAYED)
    cut = max(
        development.index[-replayed].floor("D", ambiguous=True, nonexistent="shift_forward"), development.index[0]
    )
    earlier = replace(
        screened,
        development=development[development.index < cut],
        process=screened.process[screened.process.index < cut],
    )
    try:
        stand_in = with_checks_from(earlier) if len(earlier.development) >= LEAST_ROWS else model
    except InputError:  # a witness that was fitted only lately
        stand_in = model
    frame = read.frame[cut : development.index[-1]]
    frame = frame[~in_periods(frame.index, settings)]
    # Reconciled data and spot checks are matters of the day, and no part of the model.
    monitored = Monitor(stand_in).run(replace(read, frame=frame))
    hours = operating_hours(stand_in, frame, monitored, screened.interval)
    hours = hours[hours["status"] != "no_data"]
    lost = {status: {n: own / len(hours) for n, own in causes.items()} for status, causes in by_cause(hours).items()}

    if unpaired_hours := len(unpaired := screened.unpaired) * screened.process_interval / clock.HOUR:
        outside, by_input = share_outside(envelopes.outside(model.envelope, unpaired))
        outlook = replace(outlook, unpaired_hours=unpaired_hours, unpaired_outside=outside, unpaired_by_input=by_input)
    replay = lost.pop("out_of_envelope", {})
    # Each way to measure the envelope misses something, so the worst of them is believed.
    outside, by_input = max(
        (sum(replay.values()), replay),
        (outlook.expected, outlook.by_input),
        (outlook.unpaired_outside, outlook.unpaired_by_input),
        key=lambda measure: measure[0],
    )
    availability = (1 - outside) * (1 - sum(share for causes in lost.values() for share in causes.values()))
    lost |= {"out_of_envelope": by_input} if by_input else {}
    return replace(outlook, availability=availability, replayed_hours=len(hours), lost=lost)


def availability_findings(model: Model, outlook: Outlook, development: pd.DataFrame) -> Iterator[Finding]:
    if outlook.availability is not None and outlook.availability < NEEDED:
        message = (
            f"Expect about {outlook.availability:.0%} of the operating hours to be valid, where a plant needs "
            f"{NEEDED:.0%}. `pems backtest` shows what would win the others back."
        )
        yield Finding("low_expected_availability", message, "60.7(d)")
    if outlook.unpaired_outside > 1 - NEEDED:
        message = (
            f"{outlook.unpaired_outside:.0%} of the {outlook.unpaired_hours:,.0f} operating hours with no analyser lie "
            f"outside the envelope, most often by {next(iter(outlook.unpaired_by_input))}. Run the analyser in those "
            "conditions; `pems plan` lists them."
        )
        yield Finding("history_outside_envelope", message, "PS-16 6.1.2")
    idle = _idle_inputs(model, development)
    # The weather may stand still for a week, and yet matter in the year.
    foreseen = {name for own in model.manifest.targets.values() for term in own.prior for name in term.inputs}
    for name in (name for name in idle if name not in foreseen):
        cost = sum(causes.get(name, 0) for causes in outlook.lost.values())
        message = (
            f"The input {name} has almost no effect on the predictions, yet it voids data whenever it is missing or "
            f"outside its range: {f'about {cost:.1%} of the hours' if cost else 'no hours in these data'}. Leave it "
            "out, or make it a witness."
        )
        yield Finding("idle_input", message, "PS-16 6.1.1", "warning" if cost >= 0.01 else "note")
    effective = [
        name
        for name in model.inputs
        if name not in idle and model.manifest.roles.get(name) not in ("calculated", "counter")
    ]
    if idle and len(effective) < LEAST_INPUTS and not (model.manifest.few_inputs_approval or "").strip():
        message = (
            f"The predictions rest on {some(effective) if effective else 'no input'}, since {some(idle)} has almost no "
            f"effect. A PEMS needs {LEAST_INPUTS} inputs that count: add one, or get the Administrator's approval and "
            "declare it with --few-inputs-approval."
        )
        yield Finding("few_effective_inputs", message, "PS-16 6.1.1")


def _idle_inputs(model: Model, development: pd.DataFrame) -> Sequence[str]:
    rows = development.iloc[:: -(-len(development) // _EFFECT_ROWS)]
    shuffled = rows.iloc[np.random.default_rng(0).permutation(len(rows))]
    derivations = [own.derivation for own in model.manifest.derived.values()]
    idle = [n for n in model.inputs if not any(n in (how.diluent, how.heat_input, how.flow) for how in derivations)]
    for target, trained in model.manifest.targets.items():
        usual = model.steady_values(rows, target)
        by_all = np.abs(model.steady_values(shuffled, target) - usual).mean()
        least = min(_OF_ALL * by_all, max(_OF_THE_ERROR * trained.validation.holdout.mae, 0.001 * by_all))
        moved = {name: model.steady_values(rows.assign(**{name: shuffled[name].to_numpy()}), target) for name in idle}
        idle = [name for name in idle if np.abs(moved[name] - usual).mean() <= least]
    return idle
