"""Ranges wider than the development data, as far as the evidence goes (PS-16 6.1.2, 6.1.4)."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

from certification import Finding
from envelopes import Trial
from pems.base import progress
from pems.base.errors import some
from pems.development.inputs.weather import usual_weather
from pems.development.screening import Screened
from pems.development.training.columns import ambient_inputs
from pems.development.training.envelope import range_trials
from pems.settings import Settings
from pems.settings.model import StatedRange

_MOST_WIDTHS = 1.0
# The weather will come whether or not the record shows it, so its ranges may carry this many times the error.
_FOR_WEATHER = 2.0
_REFERENCE = re.compile(r"^Range trial on the data to (\d{4}-\d\d-\d\d)")


def proposed_until(reference: str) -> date | None:
    """The last day of the data from which a range was proposed; None for a range from elsewhere."""
    match = _REFERENCE.match(reference)
    try:
        return date.fromisoformat(match[1]) if match else None
    except ValueError:
        return None


def propose_ranges(screened: Screened, units: Mapping[str, str], settings: Settings) -> dict[str, StatedRange]:
    """A range for each input that has none stated, and that the evidence lets go beyond its data."""
    progress.report("Trying wider ranges")
    inputs, proposed = settings.model.inputs, {}
    ambient, open_ = ambient_inputs(inputs, settings), [n for n in inputs if n not in settings.envelope.ranges]
    for name, (below, above) in range_trials(screened, inputs, open_).items():
        values, ever = screened.development[name], screened.process[name]
        low, high = float(values.min()), float(values.max())
        most = _MOST_WIDTHS * (high - low)
        lowest, highest = low - min(most, _reach(below)), high + min(most, _reach(above))
        reference = f"Range trial on the data to {screened.development.index[-1]:%Y-%m-%d}"
        if name in ambient and (weather := usual_weather(name, values, units.get(name))):
            lowest = max(min(weather[0], ever.min() - most / 10), low - _FOR_WEATHER * _reach(below))
            highest = min(max(weather[1], ever.max() + most / 10), high + _FOR_WEATHER * _reach(above))
            reference += ", and a temperate climate"
        else:
            lowest = max(lowest, _lowest_possible(low, high))
        lowest, highest = min(low, _rounded(lowest, high - low, up=True)), max(high, _rounded(highest, high - low))
        if lowest < low or highest > high:
            proposed[name] = StatedRange(low=lowest, high=highest, basis="engineering", reference=reference)
    return proposed


def _reach(trial: Trial | None) -> float:
    return trial.reach if trial else 0.0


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
