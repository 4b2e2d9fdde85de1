"""Ranges wider than the development data, as far as the evidence goes (PS-16 6.1.2, 6.1.4)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta

import numpy as np

import envelopes
from certification import Finding
from envelopes.definition import ACCEPTABLE_ERROR
from pems.base import clock, progress
from pems.base.errors import some
from pems.development.lost_hours import NEEDED
from pems.development.screening import Screened
from pems.development.training.envelope import range_trials, share_outside
from pems.roles import roles_of
from pems.roles.ranges import over_a_year, possible
from pems.settings import Settings
from pems.settings.model import StatedRange

# A record this long shows the year itself, so that nothing need be assumed of it.
_ALL_SEASONS = timedelta(days=300)


def propose_ranges(screened: Screened, units: Mapping[str, str], settings: Settings) -> dict[str, StatedRange]:
    """For each input with none stated: as far as a trial supports or a year will bring, within what is possible."""
    progress.report("Trying wider ranges")
    rows, inputs, proposed = screened.development, settings.model.inputs, {}
    roles, certification = roles_of(rows, settings, units), settings.certification
    load = settings.operation.load if settings.operation.load in rows else roles.load
    year = over_a_year(
        rows, roles, load, certification.max_load if certification.key_parameter in (None, load) else None
    )
    all_seasons = screened.process.index.tz_localize(None).floor("30D").nunique() * timedelta(days=30) >= _ALL_SEASONS
    for name, trials in range_trials(
        screened, inputs, [n for n in inputs if n not in settings.envelope.ranges]
    ).items():
        low, high, weather = float(rows[name].min()), float(rows[name].max()), name in roles.gauges
        down, up = (trial.reach(weather=weather) if trial else 0.0 for trial in trials)
        tried, wanted = [low - down, high + up], [low, high]
        floor, ceiling = possible(name, roles.of[name], rows[name], units.get(name))
        if own := year.get(name):
            ever, spare = screened.process[name], (high - low) / 50
            seen = [float(ever.min()) - spare, float(ever.max()) + spare]
            if weather:
                floor, ceiling = min(own.low, max(seen[0], floor)), max(own.high, float(ever.max()))
                wanted = seen if all_seasons else [floor, ceiling]
            else:
                wanted = [max(seen[0], own.low), min(seen[1], own.high)] if all_seasons else [own.low, own.high]
                for end, (trial, edge) in enumerate(zip(trials, (low, high), strict=True)):
                    # Nothing is assumed of an end where the law bends, and is steep enough to double the emissions.
                    bends = trial and trial.error - trial.error_seen > ACCEPTABLE_ERROR
                    if bends and _change_beyond(screened, name, wanted[end] - edge) > 1:
                        wanted[end] = edge
                if own.firm or (all_seasons and roles.of[name] in ("load", "fuel")):
                    ceiling = min(ceiling, max(own.high, seen[1] if all_seasons else high))
        lowest = min(low, _rounded(max(floor, min(tried[0], wanted[0])), high - low, up=True))
        highest = max(high, _rounded(min(ceiling, max(tried[1], wanted[1])), high - low))
        if own and (lowest < tried[0] or highest > tried[1]):
            reason = "as far as the process data go" if all_seasons else own.reason
            proposed[name] = StatedRange(low=lowest, high=highest, basis=own.basis, reference=reason)
        elif lowest < low or highest > high:
            reference = f"data to {rows.index[-1]:%Y-%m-%d}"
            proposed[name] = StatedRange(low=lowest, high=highest, basis="trial", reference=reference)
    return proposed


def _change_beyond(screened: Screened, name: str, distance: float) -> float:
    """The share of its mean by which a target would move, if it went on this far as it does near that end."""
    changes = []
    for pairs in screened.pairs.values():
        outward = pairs.inputs[name].to_numpy() * math.copysign(1, distance)
        end, inner = np.array_split(np.argsort(-outward), 8)[:2]
        rise, run = (np.median(values[end]) - np.median(values[inner]) for values in (pairs.readings, outward))
        changes.append(abs(rise * distance) / (max(run, np.ptp(outward) / 10) * np.abs(pairs.readings).mean() or 1))
    return float(max(changes))


def _rounded(end: float, width: float, *, up: bool = False) -> float:
    """To about a hundredth of the data's width, toward the data."""
    if not width:
        return end
    places = 2 - math.floor(math.log10(width))
    return round((math.ceil if up else math.floor)(end * 10**places) / 10**places, places)


def range_findings(
    screened: Screened, inputs: Sequence[str], ranges: Mapping[str, StatedRange], *, accepted: bool
) -> Iterator[Finding]:
    """What becomes of the proposed ranges, and how much of the unit's operation with no analyser they would hold."""
    unpaired = screened.unpaired
    if hours := len(unpaired) * screened.process_interval / clock.HOUR:
        narrow = envelopes.derive(screened.development, inputs)
        wide = {name: envelopes.Range(own.low or 0.0, own.high or 0.0) for name, own in ranges.items()}
        before, _ = share_outside(envelopes.outside(narrow, unpaired))
        after, by_input = share_outside(envelopes.outside(envelopes.Envelope(narrow.ranges | wide), unpaired))
        message = (
            f"Of {hours:,.0f} operating hours with no analyser, {1 - before:.1%} lie within the ranges of the paired "
            f"data, and {1 - after:.1%} within the proposed ones."
        )
        message += f" The rest are outside by {some(list(by_input))}." if by_input else ""
        yield Finding("history_against_ranges", message, "PS-16 6.1.2", "note" if 1 - after >= NEEDED else "warning")
    if not ranges:
        return
    if accepted:
        message = (
            f"The ranges of {some(list(ranges), 20)} are wider than the data. The applicant answers for them: check "
            "each against the unit and the site's weather. The training report shows the evidence."
        )
        yield Finding("ranges_accepted", message, "PS-16 6.1.2", "note")
    else:
        message = (
            f"Wider ranges are proposed for {some(list(ranges), 20)}, as comments. Without them each value beyond the "
            "data is void. Check them and remove the # signs, or give --accept-ranges."
        )
        yield Finding("ranges_proposed", message, "PS-16 6.1.2", "note")
