"""The envelope that training freezes, and how often the next period is likely to leave it."""

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from envelopes import Trial
from envelopes.definition import Basis, condition_keys
from pems.base.errors import InputError
from pems.development.inputs.range_trial import RangeTrials
from pems.development.screening import Screened
from pems.development.training.learners.rows import QUARTER_HOURS
from pems.modelfile.manifest import Outlook
from pems.settings import Settings

_MOST_VALUES = 50
_PERIODS = 3
_TRIAL_ROWS = 6_000
_WORTH_A_WARNING = 0.05


def envelope_of(development: pd.DataFrame, inputs: Sequence[str], settings: Settings) -> envelopes.Envelope:
    stated = {}
    for name, given in settings.envelope.ranges.items():
        low = float(development[name].min()) if given.low is None else given.low
        high = float(development[name].max()) if given.high is None else given.high
        if low > high:
            raise InputError(f"The range stated for {name} would run from {low:g} to {high:g}. Check its units.")
        basis: Basis = "unsupported" if given.basis == "certification" else given.basis or "development"
        stated[name] = envelopes.Range(low, high, basis, given.reference)
    conditions = {name: values or None for name, values in settings.envelope.conditions.items()}
    try:
        envelope = envelopes.derive(development, inputs, stated=stated, conditions=conditions)
    except ValueError as error:
        raise InputError(str(error)) from None
    for name, allowed in envelope.conditions.items():
        if len(allowed) > _MOST_VALUES:
            raise InputError(
                f"The condition {name} has {len(allowed):,} different values; the limit is {_MOST_VALUES}. Make it an "
                "input."
            )
    return envelope


def range_trials(
    screened: Screened, inputs: Sequence[str], names: Collection[str]
) -> dict[str, tuple[Trial | None, Trial | None]]:
    """For each of `names`, the trials of its low and its high end, on the target that stands extrapolation least."""
    trials = {}
    for target, pairs in screened.pairs.items() if names else ():
        kept = slice(None, None, -(-len(pairs.readings) // _TRIAL_ROWS))
        rows = pairs.inputs.iloc[kept]
        kinds = rows.drop(columns=list(inputs)).assign(**{"": pairs.modes[kept]}).astype("category")
        fixed = pd.get_dummies(kinds).to_numpy(dtype=float)
        trials[target] = RangeTrials(rows[list(inputs)].to_numpy(dtype=float), fixed, pairs.readings[kept])

    def worst(name: str, *, high: bool) -> Trial | None:
        tried = [own.at(inputs.index(name), target, high=high) for target, own in trials.items()]
        return min(filter(None, tried), key=lambda trial: trial.reach, default=None)

    return {name: (worst(name, high=False), worst(name, high=True)) for name in names}


def outlook(
    development: pd.DataFrame, interval: timedelta, settings: Settings, envelope: envelopes.Envelope
) -> Outlook:
    """Each of the last periods against the envelope that the rows before it would have given."""
    step = interval / timedelta(hours=1)
    length = max(1, int(min(len(development) / (_PERIODS + 2), QUARTER_HOURS / step)))
    first = len(development) - _PERIODS * length
    origins = np.arange(_PERIODS).repeat(length) * length + first
    masks = {}
    for name in envelope.ranges:
        values, stated = development[name].to_numpy(dtype=float), settings.envelope.ranges.get(name)
        low = np.fmin.accumulate(values)[origins - 1] if not stated or stated.low is None else stated.low
        high = np.fmax.accumulate(values)[origins - 1] if not stated or stated.high is None else stated.high
        masks[name] = (values[first:] < low) | (values[first:] > high)
    for name in envelope.conditions:
        codes = condition_keys(development[name])[0]
        masks[name] = np.unique(codes, return_index=True)[1][codes[first:]] >= origins
    shares = np.any(list(masks.values()), axis=0).reshape(_PERIODS, length).mean(axis=1)
    return Outlook(
        length * step, tuple(shares.tolist()), {name: float(m.mean()) for name, m in masks.items() if m.any()}
    )


def envelope_findings(envelope: envelopes.Envelope, ahead: Outlook) -> Iterator[Finding]:
    for name, limits in envelope.ranges.items():
        seen = envelope.evidence[name]
        if limits.basis == "unsupported":
            message = (
                f"The range of {name} is not supported by development data or by a stated basis and reference, "
                "so the certificate will limit it to the range seen in the certification test."
            )
            yield Finding("range_unsupported", message, "PS-16 6.1.2")
        elif limits.low < seen.minimum or limits.high > seen.maximum:
            message = (
                f"The range of {name}, {limits.low:g} to {limits.high:g}, is wider than the development data "
                f"({seen.minimum:g} to {seen.maximum:g}). Beyond them it rests on: {limits.reference}."
            )
            yield Finding("range_beyond_data", message, "PS-16 6.1.2", "note")
    if ahead.expected >= _WORTH_A_WARNING:
        message = (
            f"Going by the training data, about {ahead.expected:.0%} of the next {ahead.period_hours:,.0f} operating "
            f"hours will be outside the envelope, most often by {max(ahead.by_input, key=ahead.by_input.__getitem__)}. "
            "Train on a longer record, or state ranges from vendor or engineering information."
        )
        yield Finding("envelope_narrow", message, "PS-16 6.1.2")
