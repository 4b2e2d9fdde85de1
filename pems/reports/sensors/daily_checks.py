"""The record of the daily checks, for the periodic report and the papers."""

from collections import Counter
from collections.abc import Sequence

from pems.base.errors import count, some
from pems.plant_db.logbook.daily_checks import DailyCheck
from pems.reports.render.document import Block, Facts, Paragraph


def daily_check_blocks(checks: Sequence[DailyCheck]) -> list[Block]:
    days = [own for own in checks if own.operated]
    if not days:
        return [Paragraph("No operating day is recorded.")]
    on_the_day = sum(own.known_answers == "passed" and bool(own.checks) for own in days)
    results, sensors = Counter(own.known_answers for own in days), Counter(own.sensors for own in days)
    answers = [f"Passed on the day itself on {count(on_the_day, 'day')}"]
    if later := results["passed"] - on_the_day:
        answers.append(f"later, when the day's values were computed, on {later:,}")
    for result in ("failed", "not_made"):
        if listed := [own.day for own in days if own.known_answers == result]:
            answers.append(f"{result.replace('_', ' ')} on {len(listed):,} ({some(listed)})")
    words = {
        "ok": "every sensor sound",
        "advisory": "an advisory",
        "defective": "a sensor that was faulty or left its envelope",
        "not_evaluated": "a sensor that could not be evaluated",
        "pending": "its evaluation still to come",
    }
    found = [f"{count(sensors[status], 'day')} with {text}" for status, text in words.items() if sensors[status]]
    rows = [
        ("Days recorded", f"{count(len(days), 'operating day')}, from {days[0].day} to {days[-1].day}"),
        ("Known-answer check", "; ".join(answers)),
        ("Sensor evaluation", "; ".join(found)),
    ]
    return [Facts(rows)]
