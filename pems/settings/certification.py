"""The [certification] and [qa] tables of `unit.toml`."""

from datetime import timedelta
from typing import Literal

from pydantic import Field

from certification.ps16 import Rule
from pems.settings.values import Duration, File, Positive, Section


class Certification(Section):
    """How a stack test is judged. The clauses are those of PS-16.

    Attributes:
        purpose: "compliance" for a PEMS that shows continual compliance, or "excess" for one that only reports excess
            emissions.
        edition: 2023 is the rule as amended, and 2009 as first published.
        target: Which of several outputs is tested.
        key_parameter: The column that sets the levels (8.2.1). Left out, it is the load.
        max_load: The maximum against which the levels are checked (8.2.1). Left out, it is the highest run's.
        normal_level: The level at which the unit mostly runs, where a RATA is made (9.4). Left out, it may be the mid
            or the high level, and the low one only if the data show that.
        sampling: "grab" where each run is three grab samples, which may be taken within three minutes (8.2.6).
        response_time: How long the reference method lags the process.
        noise_sd: The measurement noise as a standard deviation, in the target's units, for the signal-to-noise waiver
            (12.3.3).
        process_cannot_vary: The reason why the process cannot be varied, for that waiver (8.3.3).
        strict_waivers: Count the autocorrelation waiver only if it holds with the level means removed.
        fuels_trained: Each fuel's effect was addressed in training, so one test serves for all (8.2.6).
        envelope_from_test: Limit each input to the range seen in the test (6.1.2).
        limits: The rule's limits that the permit overrides, by name, such as `{ ra_percent = 15 }`.
    """

    purpose: Literal["compliance", "excess"] | None = None
    edition: Literal[2009, 2023] = 2023
    target: str | None = None
    key_parameter: str | None = None
    max_load: Positive | None = None
    normal_level: Literal["low", "mid", "high"] | None = None
    sampling: Literal["integrated", "grab"] = "integrated"
    response_time: Duration = timedelta(0)
    noise_sd: Positive | None = None
    process_cannot_vary: str | None = None
    strict_waivers: bool = False
    fuels_trained: bool = False
    envelope_from_test: bool = False
    limits: dict[str, float] = Field(default_factory=dict)

    @property
    def rule(self) -> Rule:
        """The edition with the site's limits, as tests, plans and rehearsals apply it."""
        return Rule.of(self.edition, self.limits)


class QualityAssurance(Section):
    """The unit's record of tests and changes.

    Attributes:
        history: The QA history file. Tests and training are recorded in it, and monitoring follows it.
        mid_year_option: Take the single mid-year RAA of PS-16 9.3 once a year of passed audits has earned it.
        notice: How long before a test is due the service raises an alarm.
    """

    history: File | None = None
    mid_year_option: bool = True
    notice: Duration = timedelta(days=30)
