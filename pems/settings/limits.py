"""The [limits] tables of `unit.toml`. docs/averages.md explains them."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pems.settings.values import Positive, Section

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)


class EmissionLimit(Section):
    """The most that an average of one output may be. `output` is the table's own name unless stated."""

    value: Positive
    output: str | None = None
    hours: Annotated[int, Field(ge=1, le=8784)] | None = None
    days: Annotated[int, Field(ge=1, le=366)] | None = None
    counting: Literal["operating", "clock"] = "operating"
    least_valid_percent: Annotated[float, Field(ge=0, le=100)] = 75
    least_operating_minutes: Annotated[float, Field(ge=0, le=60)] = 0
    decimals: Annotated[int, Field(ge=0, le=9)] | None = None

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.hours and self.days:
            raise ValueError("give hours or days, not both")
        return self

    @property
    def length(self) -> int:
        return self.days or self.hours or 1

    @property
    def step(self) -> timedelta:
        return _DAY if self.days else _HOUR

    @property
    def period(self) -> str:
        """In words, such as '30-day rolling'."""
        return f"{self.length}-{'day' if self.days else 'hour'}{' rolling' if self.length > 1 else ''}"
