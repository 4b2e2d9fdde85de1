"""Ranges wider than the development data, as far as the evidence goes (PS-16 6.1.2, 6.1.4)."""

import math
from collections.abc import Iterator, Mapping, Sequence

import envelopes
from certification import Finding
from pems.base import clock, progress
from pems.base.errors import some
from pems.development.inputs.weather import usual_weather
from pems.development.lost_hours import NEEDED
from pems.development.screening import Screened
from pems.development.training.columns import ambient_inputs
from pems.development.training.envelope import BY_TRIAL, range_trials, share_outside
from pems.settings import Settings
from pems.settings.model import StatedRange


def propose_ranges(screened: Screened, units: Mapping[str, str], settings: Settings) -> dict[str, StatedRange]:
    """A range for each input that has none stated, and that the evidence lets go beyond its data."""
    progress.report("Trying wider ranges")
    inputs, proposed = settings.model.inputs, {}
    ambient, open_ = ambient_inputs(inputs, settings), [n for n in inputs if n not in settings.envelope.ranges]
    for name, (below, above) in range_trials(screened, inputs, open_).items():
        values, ever = screened.development[name], screened.process[name]
        low, high = float(values.min()), float(values.max())
        reference = f"{BY_TRIAL} {screened.development.index[-1]:%Y-%m-%d}"
        climate = usual_weather(name, values, units.get(name)) if name in ambient else None
        down, up = (trial.reach(weather=climate is not None) if trial else 0.0 for trial in (below, above))
        if climate:
            spare = (high - low) / 50
            lowest = max(low - down, min(climate[0], ever.min() - spare))
            highest = min(high + up, max(climate[1], ever.max() + spare))
            reference += ", and a temperate climate"
        else:
            lowest, highest = max(low - down, _lowest_possible(low, high)), high + up
        lowest, highest = min(low, _rounded(lowest, high - low, up=True)), max(high, _rounded(highest, high - low))
        if lowest < low or highest > high:
            proposed[name] = StatedRange(low=lowest, high=highest, basis="engineering", reference=reference)
    return proposed


def _lowest_possible(low: float, high: float) -> float:
    """A dead transmitter reads zero, which stays outside unless the sound one comes near it too."""
    if low < -0.02 * (high - low):
        return -math.inf
    return low / 5 if low > 0.1 * (high - low) else min(low, 0) - 0.02 * (high - low)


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
