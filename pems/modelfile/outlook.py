"""What the development data say of the availability to come."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outlook:
    """How often each of the last periods left the envelope of the rows before it, as shares of their rows."""

    period_hours: float
    shares: tuple[float, ...]
    by_input: dict[str, float]

    @property
    def expected(self) -> float:
        return sum(self.shares) / len(self.shares)
