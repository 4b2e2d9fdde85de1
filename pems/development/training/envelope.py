"""The envelope that training freezes, and how often the next period is likely to leave it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

import envelopes
from certification import Finding
from envelopes import Extension, Trial
from envelopes.definition import ACCEPTABLE_ERROR, PROPOSED, Basis, condition_keys
from pems.base.arrays import Floats, Mask
from pems.base.errors import InputError, some
from pems.development.inputs.range_trial import RangeTrials
from pems.development.screening import Screened
from pems.development.training.learners.rows import QUARTER_HOURS
from pems.development.training.sensor_limits import Emissions
from pems.modelfile.manifest import Outlook
from pems.settings import Settings
from pems.settings.model import StatedRange

# A trial's reach varies with the data, so a range that was proposed from other rows is not held to it exactly.
_LEEWAY = 1.5
_EDGE_ROWS, _STEPS, _MOST_CHANGE = 40, 4, 1.5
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
        return min(filter(None, tried), key=lambda trial: trial.reach(), default=None)

    return {name: (worst(name, high=False), worst(name, high=True)) for name in names}


def with_evidence(
    envelope: envelopes.Envelope, screened: Screened, ambient: Collection[str], emissions: Emissions
) -> envelopes.Envelope:
    """With a trial, and the model's own behaviour, for each end of a range that lies beyond the data."""
    development, evidence = screened.development, dict(envelope.evidence)
    beyond = {
        name: (limits.low - evidence[name].minimum, limits.high - evidence[name].maximum)
        for name, limits in envelope.ranges.items()
    }
    wider = [name for name, (down, up) in beyond.items() if down < 0 or up > 0]
    means = {target: float(np.abs(pairs.readings).mean()) or 1.0 for target, pairs in screened.pairs.items()}

    def extension(name: str, edge: float, shift: float, trial: Trial | None) -> Extension:
        nearest = development.iloc[np.abs(development[name].to_numpy() - edge).argsort(kind="stable")[:_EDGE_ROWS]]
        moved = [emissions(nearest.assign(**{name: edge + share * shift})) for share in np.linspace(0, 1, _STEPS + 1)]
        steps = [np.diff([own[target].mean() / mean for own in moved]) for target, mean in means.items()]
        reach = trial.reach(weather=name in ambient) if trial else 0
        change = float(np.nan_to_num(max((own.sum() for own in steps), key=abs)))
        return Extension(abs(shift), trial, change, all(map(_is_steady, steps)), abs(shift) <= _LEEWAY * reach)

    for name, (below, above) in range_trials(screened, list(envelope.ranges), wider).items():
        seen, (down, up) = evidence[name], beyond[name]
        evidence[name] = replace(
            seen,
            below=extension(name, seen.minimum, down, below) if down < 0 else None,
            above=extension(name, seen.maximum, up, above) if up > 0 else None,
        )
    return replace(envelope, evidence=evidence)


def _is_steady(steps: Floats) -> bool:
    """Whether a prediction that moves by these shares of the mean stays bounded, and goes on much as it began."""
    travelled = np.abs(steps).sum()
    straight = max(abs(steps.sum() - len(steps) * steps[0]) - abs(len(steps) * steps[0]), travelled - abs(steps.sum()))
    return bool(travelled <= _MOST_CHANGE and straight <= 2 * ACCEPTABLE_ERROR)


def share_outside(masks: Mapping[str, Mask]) -> tuple[float, dict[str, float]]:
    """The share of rows outside any range, and for each input that has some the share outside its own, most first."""
    shares = {name: float(mask.mean()) for name, mask in masks.items() if mask.any()}
    return float(np.any(list(masks.values()), axis=0).mean()), dict(sorted(shares.items(), key=lambda item: -item[1]))


def outlook(
    development: pd.DataFrame,
    interval: timedelta,
    settings: Settings,
    envelope: envelopes.Envelope,
    ambient: Collection[str],
) -> Outlook:
    """Each of the last periods against the envelope that the rows before it would have given."""
    step = interval / timedelta(hours=1)
    length = max(1, int(min(len(development) / (_PERIODS + 2), QUARTER_HOURS / step)))
    first = len(development) - _PERIODS * length
    origins = np.arange(_PERIODS).repeat(length) * length + first
    masks = {}
    for name, limits in envelope.ranges.items():
        values, stated = development[name].to_numpy(dtype=float), settings.envelope.ranges.get(name, StatedRange())
        low, high = np.fmin.accumulate(values)[origins - 1], np.fmax.accumulate(values)[origins - 1]
        if stated.basis in ("trial", "operating_range") and name not in ambient:
            # This range was proposed from the later rows too, so only its margins are carried back.
            low, high = low + limits.low - values.min(), high + limits.high - values.max()
        else:
            low = low if stated.low is None else np.full_like(low, stated.low)
            high = high if stated.high is None else np.full_like(high, stated.high)
        masks[name] = (values[first:] < low) | (values[first:] > high)
    for name in envelope.conditions:
        codes = condition_keys(development[name])[0]
        masks[name] = np.unique(codes, return_index=True)[1][codes[first:]] >= origins
    shares = np.any(list(masks.values()), axis=0).reshape(_PERIODS, length).mean(axis=1)
    return Outlook(length * step, tuple(shares.tolist()), share_outside(masks)[1])


def envelope_findings(envelope: envelopes.Envelope, ahead: Outlook) -> Iterator[Finding]:
    for name, limits in envelope.ranges.items():
        seen = envelope.evidence[name]
        if limits.basis == "unsupported":
            message = (
                f"The range of {name} is not supported by development data or by a stated basis and reference, "
                "so the certificate will limit it to the range seen in the certification test."
            )
            yield Finding("range_unsupported", message, "PS-16 6.1.2")
        elif limits.basis in PROPOSED:
            ends = {"low": seen.below, "high": seen.above}
            claimed = limits.basis == "trial"
            if weak := [
                end for end, own in ends.items() if own and (not own.steady or (claimed and not own.supported))
            ]:
                message = (
                    f"At its {' and '.join(weak)} end, the range of {name} goes farther than "
                    f"{'the trial supports or ' * claimed}the model stays steady. Narrow it, or cite other evidence."
                )
                yield Finding("range_beyond_evidence", message, "PS-16 6.1.2")
        elif limits.low < seen.minimum or limits.high > seen.maximum:
            message = (
                f"The range of {name}, {limits.low:g} to {limits.high:g}, is wider than the development data "
                f"({seen.minimum:g} to {seen.maximum:g}). Beyond them it rests on: {limits.reference}."
            )
            yield Finding("range_beyond_data", message, "PS-16 6.1.2", "note")
    if tried := [name for name, limits in envelope.ranges.items() if limits.basis == "trial"]:
        message = f"The ranges of {some(tried, 20)} are wider than the development data, on the evidence of trials."
        yield Finding("range_beyond_data", message, "PS-16 6.1.2", "note")
    if assumed := [name for name, limits in envelope.ranges.items() if limits.basis in ("climate", "operating_range")]:
        message = (
            f"The ranges of {some(assumed, 20)} hold a year's weather or the unit's likely operating range. That goes "
            "beyond what the development data can test, so the agency must accept them, and audits test them."
        )
        yield Finding("range_assumed", message, "PS-16 6.1.2", "note")
    if ahead.expected >= _WORTH_A_WARNING:
        message = (
            f"Going by the training data, about {ahead.expected:.0%} of the next {ahead.period_hours:,.0f} operating "
            f"hours will be outside the envelope, most often by {max(ahead.by_input, key=ahead.by_input.__getitem__)}. "
            "Train on a longer record, or state wider ranges; `pems init` proposes some."
        )
        yield Finding("envelope_narrow", message, "PS-16 6.1.2")
