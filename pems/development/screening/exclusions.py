"""`screen`: which rows a model may learn from, and why not the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from certification import Finding
from certification.findings import Severity
from certification.units import gas_named_in
from envelopes.definition import condition_key
from pems.base import clock, progress
from pems.base.arrays import Floats, Ints, Mask
from pems.base.clock import MICROSECOND
from pems.base.errors import InputError, count, some
from pems.development.screening import analyser, signals
from pems.development.screening.history import at_one_rate
from pems.development.screening.inputs import input_findings
from pems.development.screening.operating_condition import find_stops, operating_condition
from pems.development.screening.pairing import Pairs, pair_with_faster, pair_with_slower, window_means
from pems.development.screening.sensors import frozen_inputs, input_outliers, reads_dead
from pems.roles import roles_of
from pems.settings import Settings
from pems.settings.operation import columns_of, is_false

LEAST_ROWS = 50
MODES = ("normal", "startup", "shutdown")
REASONS = {
    "user_period": "in a period that the settings exclude",
    "unit_off": "unit off",
    "missing_input": "an input is missing",
    "condition": "a fuel or mode that is not allowed",
    "input_outlier": "an input is a gross outlier",
    "input_zero": "an input lies at zero, as a dead sensor does",
    "input_frozen": "an input is frozen",
    "analyser_offline": "analyser offline: no valid reading",
    "analyser_zero": "analyser reading zero",
    "analyser_frozen": "analyser frozen",
    "calibration": "analyser calibration",
    "outlier": "analyser reading is a gross outlier",
}
_CODE = {reason: code for code, reason in enumerate(REASONS, start=1)}


@dataclass(frozen=True)
class Screened:
    """`development` has the process rows that served every target, from which the envelope comes.

    `process` has every sound process row, with an analyser or without, one every `process_interval`.
    """

    rows: int
    interval: timedelta
    development: pd.DataFrame
    pairs: dict[str, Pairs]
    findings: tuple[Finding, ...]
    process: pd.DataFrame
    process_interval: timedelta

    @property
    def unpaired(self) -> pd.DataFrame:
        """The sound process rows with no analyser; none if they are too few to say anything of their own."""
        rows = self.process[~self.process.index.isin(self.development.index)]
        enough = max(timedelta(days=1), 0.1 * len(self.development) * self.interval)
        return rows if len(rows) * self.process_interval >= enough else rows.iloc[:0]


class _Reasons:
    """For each row, the first reason to leave it out; 0 while there is none."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes

    @property
    def kept(self) -> Mask:
        return np.asarray(self.codes == 0)

    def exclude(self, reason: str, rows: Mask) -> None:
        self.codes[rows & self.kept] = _CODE[reason]

    def exclude_kept(self, reason: str, of_kept: Mask) -> None:
        self.codes[np.flatnonzero(self.kept)[of_kept]] = _CODE[reason]

    def counts(self) -> dict[str, int]:
        totals = np.bincount(self.codes, minlength=len(_CODE) + 1)
        return {reason: int(totals[code]) for reason, code in _CODE.items() if totals[code]}


def screen(
    frame: pd.DataFrame,
    inputs: Sequence[str],
    settings: Settings,
    extra: Sequence[str] = (),
    history: pd.DataFrame | None = None,
) -> Screened:
    """Screen data in time order for the settings' targets.

    `extra` columns ride along with the inputs. `history` has more process rows, with no analyser.
    """
    progress.report("Screening")
    targets, conditions = list(settings.targets), list(settings.envelope.conditions)
    if frame.index.unit != "us":
        frame = frame.set_axis(frame.index.as_unit("us"))
    findings: list[Finding] = []
    settings = _with_stops(frame[list(dict.fromkeys([*inputs, *targets]))], settings, findings)
    # An analyser on a clock of its own adds rows that say nothing of the process.
    has_inputs = frame[list(inputs)].notna().any(axis=1).to_numpy()
    own_clock = any(
        (frame[target].notna().to_numpy() & ~has_inputs).sum() > frame[target].count() / 3 for target in targets
    )
    process = frame[has_inputs] if own_clock else frame
    interval = clock.usual_step(process.index) or clock.HOUR
    reasons, modes = _screen_process(process, inputs, settings, findings)
    _require_rows(reasons, "")
    pairs, serves_all = {}, reasons.kept
    for target in targets:
        progress.report(f"Screening {target}")
        own = _Reasons(reasons.codes.copy())
        pairs[target] = _pair(frame, process, inputs, target, settings, own, modes, interval, findings)
        serves_all &= own.kept
    if serves_all.sum() < LEAST_ROWS:
        raise InputError(
            f"Only {serves_all.sum()} rows have readings of all of {', '.join(targets)}. Train them apart."
        )
    findings += input_findings(process[serves_all], inputs, targets, roles_of(frame[[*inputs, *targets]], settings))
    columns = list(dict.fromkeys([*inputs, *conditions, *extra]))
    sound, sound_interval = process.loc[reasons.kept, columns], interval
    if history is not None:
        more = _screen_history(history, frame, inputs, settings, findings).reindex(columns=columns)
        sound, sound_interval = at_one_rate(sound, interval, more, clock.usual_step(history.index) or interval)
    development = process.loc[serves_all, columns]
    return Screened(len(process), interval, development, pairs, tuple(findings), sound, sound_interval)


def _screen_history(
    history: pd.DataFrame, frame: pd.DataFrame, inputs: Sequence[str], settings: Settings, findings: list[Finding]
) -> pd.DataFrame:
    if absent := [name for name in inputs if name not in history]:
        message = f"The process history lacks {some(absent)}, so it was not used. Export it again, or state --inputs."
        findings.append(Finding("process_history_unused", message))
        return history.iloc[:0]
    if not settings.operation.when and "unit_off" not in settings.screening.keep:
        # A campaign may show no stop, where years of history have many.
        when = operating_condition(frame[list(inputs)], settings, history[list(inputs)])
        settings = settings.model_copy(update={"operation": settings.operation.model_copy(update={"when": when})})
    reasons, _ = _screen_process(history, inputs, settings, [])
    lost = _listed(reasons.counts())
    message = (
        f"{reasons.kept.sum():,} of the {len(history):,} rows of process history, from {clock.show(history.index[0])} "
        f"to {clock.show(history.index[-1])}, teach the sensor checks{f' (left out: {lost})' if lost else ''}. They "
        "do not train the emission model or widen its envelope."
    )
    findings.append(Finding("process_history", message, "PS-16 6.1.8", "note" if reasons.kept.any() else "warning"))
    return history[reasons.kept]


def _with_stops(frame: pd.DataFrame, settings: Settings, findings: list[Finding]) -> Settings:
    """Rows from a stopped unit would stretch every envelope down to zero, whether or not the user thought of them."""
    if settings.operation.when or "unit_off" in settings.screening.keep:
        return settings
    if not (condition := find_stops(frame, list(settings.targets), settings)):
        return settings
    message = (
        f"No operating condition is stated, but the unit seems to be off where {condition} does not hold. Those rows "
        f'were left out. State --operating "{condition}", or such rows will be predicted as out of the envelope.'
    )
    findings.append(Finding("stops_found", message))
    return settings.model_copy(update={"operation": settings.operation.model_copy(update={"when": condition})})


def _listed(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{rows:,} {REASONS[reason]}" for reason, rows in counts.items())


def _require_rows(reasons: _Reasons, of_target: str) -> None:
    if (left := int(reasons.kept.sum())) < LEAST_ROWS:
        counts = reasons.counts()
        lost = _listed(counts)
        hint = " If tags are logged at different times, give --hold." if "missing_input" in counts else ""
        raise InputError(
            f"Only {left} of {len(reasons.codes):,} rows can train the model{of_target}, and {LEAST_ROWS} are the least"
            f"{f' (left out: {lost})' if lost else ''}. Give more data.{hint}"
        )


def in_periods(index: pd.DatetimeIndex, settings: Settings) -> Mask:
    inside = np.zeros(len(index), dtype=bool)
    for period in settings.screening.exclude:
        inside |= (index >= clock.on_clock(period.start, index.tz)) & (index < clock.on_clock(period.end, index.tz))
    return inside


def sound_rows(frame: pd.DataFrame, inputs: Sequence[str], settings: Settings, findings: list[Finding]) -> Mask:
    """The rows in which the unit runs and these sensors can be believed, as training would find them."""
    return _screen_process(frame, inputs, settings, findings)[0].kept


def _screen_process(
    process: pd.DataFrame, inputs: Sequence[str], settings: Settings, findings: list[Finding]
) -> tuple[_Reasons, Ints]:
    reasons = _Reasons(np.zeros(len(process), dtype=np.int8))
    off, conditions = is_false(settings.operation.when, process), settings.envelope.conditions
    reasons.exclude("user_period", in_periods(process.index, settings))
    reasons.exclude("unit_off", off)
    needed = list(dict.fromkeys([*inputs, *conditions, *columns_of(settings.operation.when)]))
    reasons.exclude("missing_input", process[needed].isna().any(axis=1).to_numpy())
    for name, allowed in conditions.items():
        if allowed:
            keys = set(map(condition_key, allowed))
            barred = [value for value in process[name].dropna().unique() if condition_key(value) not in keys]
            reasons.exclude("condition", process[name].isin(barred).to_numpy())
    modes = _modes(process.index.asi8, off, settings)
    if "outlier" not in settings.screening.keep and reasons.kept.any():
        rows = process.loc[reasons.kept, [*inputs, *conditions]]
        reasons.exclude_kept("input_outlier", input_outliers(rows, inputs, modes[reasons.kept] > 0, findings))
    if "input_frozen" not in settings.screening.keep:
        for name, role in roles_of(process[list(inputs)], settings).of.items():
            if (dead := reads_dead(process[name].to_numpy(dtype=float)[reasons.kept], role)).any():
                message = f"{name} lies at zero in {count(int(dead.sum()), 'operating row')}, which were left out."
                findings.append(Finding("input_zero", message))
                reasons.exclude_kept("input_zero", dead)
        reasons.exclude_kept("input_frozen", frozen_inputs(process.loc[reasons.kept, list(inputs)], inputs, findings))
    return reasons, modes


def _modes(times: Ints, off: Mask, settings: Settings) -> Ints:
    """Startup follows each stop, and shutdown precedes it, for the lengths of time in the settings."""
    far = 2**62
    last_off = np.maximum.accumulate(np.where(off, times, -far))
    next_off = np.minimum.accumulate(np.where(off, times, far)[::-1])[::-1]
    # With coarse data the row next to a stop is the transition, however short that is said to be.
    step = (clock.usual_step(times) or timedelta(0)) // MICROSECOND
    startup, shutdown = (
        length and max(length // MICROSECOND, step)
        for length in (settings.operation.startup, settings.operation.shutdown)
    )
    return np.select([times - last_off <= (startup or -1), next_off - times <= (shutdown or -1)], [1, 2], 0)


def _screen_analyser(
    frame: pd.DataFrame, target: str, settings: Settings, times: Ints, inputs: Floats, modes: Ints, step: int
) -> tuple[Ints, Floats, _Reasons, Floats | None]:
    """The analyser's readings with their reasons, and a rough estimate of it at each kept process row."""
    valid = frame[target].notna().to_numpy() & ~is_false(settings.screening.analyser_ok, frame)
    read_at, readings = frame.index.asi8[valid], frame[target].to_numpy(dtype=float)[valid]
    reasons, keep = _Reasons(np.zeros(len(readings), dtype=np.int8)), settings.screening.keep
    reasons.exclude("user_period", in_periods(frame.index[valid], settings))
    reasons.exclude("unit_off", is_false(settings.operation.when, frame)[valid])
    rows = analyser.nearest(times, read_at, step)
    running = reasons.kept & (rows >= 0)
    if running.sum() < 20:
        return read_at, readings, reasons, None
    zero = np.zeros(len(readings), dtype=bool)
    zero[running] = signals.reads_zero(readings[running])
    gas = settings.targets[target].pollutant or gas_named_in(target)
    if zero.any() and analyser.zeros_are_real(gas, read_at[running], inputs, rows[running], zero[running]):
        zero[:] = False
    if "analyser_zero" not in keep:
        reasons.exclude("analyser_zero", zero)
    if "analyser_frozen" not in keep:
        stuck = signals.frozen(read_at[reasons.kept], readings[reasons.kept])
        reasons.exclude_kept("analyser_frozen", stuck & (readings[reasons.kept] != 0))
    if (sound := running & reasons.kept).sum() < 20:
        return read_at, readings, reasons, None
    expected = analyser.rough_estimate(inputs, rows[sound], readings[sound])
    if "calibration" not in keep:
        judged, found = sound | zero, np.zeros(len(readings), dtype=bool)
        found[judged] = analyser.calibrations(
            read_at[judged], readings[judged], expected[rows[judged]], zero[judged], modes[rows[judged]] > 0
        )
        reasons.exclude("calibration", found)
    if "outlier" not in keep:
        judged, found = running & reasons.kept, np.zeros(len(readings), dtype=bool)
        found[judged] = analyser.outliers(readings[judged], expected[rows[judged]], modes[rows[judged]] > 0)
        reasons.exclude("outlier", found)
    return read_at, readings, reasons, expected


def _pair(
    frame: pd.DataFrame,
    process: pd.DataFrame,
    inputs: Sequence[str],
    target: str,
    settings: Settings,
    reasons: _Reasons,
    modes: Ints,
    interval: timedelta,
    findings: list[Finding],
) -> Pairs:
    """Pairs one analyser with the process, and adds to `reasons` the rows for which it had nothing."""
    kept = np.flatnonzero(reasons.kept)
    times, step = process.index.asi8[kept], interval // MICROSECOND
    values = process[list(inputs)].to_numpy(dtype=float)[kept]
    all_read_at, all_readings, why, expected = _screen_analyser(
        frame, target, settings, times, values, modes[kept], step
    )
    read_at, readings = all_read_at[why.kept], all_readings[why.kept]
    read_step = (clock.usual_step(all_read_at) or interval) // MICROSECOND
    stated = settings.targets[target].lag
    lag, window, rows = 0, step, np.zeros(0, dtype=np.int64)
    served = np.zeros(len(kept), dtype=bool)
    if expected is not None and len(readings) >= 20:
        lag, window = _alignment(times, expected, step, read_at, readings, read_step, stated)
        if window > step:
            rows, full, values, served = pair_with_slower(times, values, step, read_at - lag, window)
            readings = readings[full]
        else:
            rows, readings = pair_with_faster(times, step, read_at - lag, readings, read_step)
            values, served[rows] = values[rows], True
            if read_step > 1.5 * step:  # spot samples vouch for the rows between them
                served = analyser.nearest(read_at - lag, times, read_step / 2) >= 0
    codes = np.full(len(kept), _CODE["analyser_offline"], dtype=np.int8)
    if len(all_read_at):
        near = analyser.nearest(all_read_at - lag + (window - step) // 2, times, max(step, read_step) / 2)
        codes = np.where((near >= 0) & (why.codes[near] > 0), why.codes[near], codes)
    reasons.codes[kept] = np.where(served, 0, codes)
    _require_rows(reasons, f" of {target}")
    if len(rows) < LEAST_ROWS:
        raise InputError(
            f"Only {len(rows)} readings of {target} can be paired, and {LEAST_ROWS} are the least. Give more data."
        )
    if unsound := {why: rows for why, rows in reasons.counts().items() if _CODE[why] > _CODE["analyser_offline"]}:
        message = f"Of the rows with a reading of {target}, these were left out: {_listed(unsound)}."
        severity: Severity = "warning" if sum(unsound.values()) > 0.05 * served.sum() else "note"
        findings.append(
            Finding("readings_left_out", f"{message} If they are sound, see [screening] keep.", severity=severity)
        )
    findings += _alignment_findings(target, lag, stated, window, step)
    paired = pd.DataFrame(values, index=process.index[kept[rows]], columns=list(inputs))
    for name in settings.envelope.conditions:
        paired[name] = process[name].array[kept[rows]]
    labels = pd.Categorical.from_codes(modes[kept[rows]], MODES)
    return Pairs(paired, readings, labels, lag * MICROSECOND, reasons.counts())


def _alignment(
    times: Ints, expected: Floats, step: int, read_at: Ints, readings: Floats, read_step: int, stated: timedelta | None
) -> tuple[int, int]:
    """The lag, and the length of time that a reading stands for: a slow analyser may log averages or spot samples."""
    scored: dict[tuple[int, int], float] = {}
    for window in [step] if read_step <= 1.5 * step else [read_step, step]:
        smooth = expected if window == step else window_means(times, expected, times, window)[0]
        lag = analyser.best_lag(times, smooth, step, read_at, readings) if stated is None else stated // MICROSECOND
        rows = analyser.nearest(times, read_at - lag, step / 2)
        changes = np.abs(np.diff((readings - smooth[rows])[rows >= 0]))
        scored[lag, window] = changes.mean() if len(changes) else np.inf
    return min(scored, key=scored.__getitem__)


def _alignment_findings(target: str, lag: int, stated: timedelta | None, window: int, step: int) -> list[Finding]:
    length = clock.spell(abs(lag) * MICROSECOND)
    messages: Mapping[str, tuple[bool, str]] = {
        "analyser_lag": (
            lag > 0,
            f"The {target} analyser lags the process by {length} ({'estimated' if stated is None else 'stated'}); its "
            "readings were moved back to match.",
        ),
        "analyser_leads": (
            lag < 0,
            f"The {target} analyser seems to lead the process by {length}, so their clocks disagree. Its readings "
            "were moved to match; check the clocks.",
        ),
        "analyser_slower": (
            window > step,
            f"{target} is logged every {clock.spell(window * MICROSECOND)}, so the inputs were averaged over each "
            "reading.",
        ),
    }
    return [
        Finding(code, text, severity="warning" if code == "analyser_leads" else "note")
        for code, (applies, text) in messages.items()
        if applies
    ]
