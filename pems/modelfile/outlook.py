"""What the development data say of the availability to come."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Outlook:
    """How often each of the last periods left the envelope of the rows before it, as shares of their rows.

    `availability` is the share of operating hours that is expected to be valid, and `lost` has the rest, by status and
    then by input; the sensor checks were tried on `replayed_hours`. The `unpaired` figures hold the envelope against
    the process rows that had no analyser. A version 1 file has none of these.
    """

    period_hours: float
    shares: tuple[float, ...]
    by_input: dict[str, float]
    availability: float | None = None
    replayed_hours: int = 0
    lost: dict[str, dict[str, float]] = field(default_factory=dict)
    unpaired_hours: float = 0.0
    unpaired_outside: float = 0.0
    unpaired_by_input: dict[str, float] = field(default_factory=dict)

    @property
    def expected(self) -> float:
        return sum(self.shares) / len(self.shares)
