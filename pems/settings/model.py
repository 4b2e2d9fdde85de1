"""The tables of `unit.toml` that shape a model. docs/models.md, envelopes.md and tracking.md explain them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from certification.units import canonical_units
from pems.settings.values import Duration, File, Positive, Section, Step, Time, Words

Family = Literal["auto", "linear", "polynomial", "ridge", "sparse", "kernel", "forest", "boosting", "network", "blend"]
Units = Annotated[str, Field(min_length=1), AfterValidator(canonical_units)]
Percent = Annotated[float, Field(ge=0, lt=20.9)]


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Target(Section):
    units: Units | None = None
    pollutant: str | None = None
    span: Positive | None = None
    standard: Positive | None = None
    lag: Duration | None = None
    monotonic: dict[str, Literal["increasing", "decreasing"]] = Field(default_factory=dict)
    onnx: File | None = None
    trained_until: Time | None = None


class Feature(Section):
    """A term computed from inputs. `specific_humidity` names temperature, relative humidity and perhaps pressure."""

    ratio: tuple[str, str] | None = None
    product: tuple[str, str] | None = None
    difference: tuple[str, str] | None = None
    specific_humidity: Annotated[tuple[str, ...], Field(min_length=2, max_length=3)] | None = None
    temperature_units: Literal["C", "F", "K"] | None = None
    pressure_units: Literal["mbar", "hPa", "kPa", "bar", "inHg", "psia"] | None = None

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.ratio or self.product or self.difference or self.specific_humidity or ()

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if sum(map(bool, (self.ratio, self.product, self.difference, self.specific_humidity))) != 1:
            raise ValueError("give one of ratio, product, difference and specific_humidity")
        if self.specific_humidity and not self.temperature_units:
            raise ValueError("give temperature_units: C, F or K")
        if len(self.inputs) == 3 and not self.pressure_units:
            raise ValueError("give pressure_units: mbar, hPa, kPa, bar, inHg or psia")
        return self


class ModelSettings(Section):
    """Where `log_target` or `drift` is not stated, validation decides.

    `lags` gives inputs' earlier readings and `means` their trailing means. If neither is stated, validation looks for
    both, unless `dynamics` is false.
    """

    inputs: Words = ()
    select_inputs: bool = False
    ambient: Words | None = None
    family: Family = "auto"
    degree: Annotated[int, Field(ge=2, le=3)] = 2
    log_target: bool | None = None
    drift: bool | None = None
    features: dict[str, Feature] = Field(default_factory=dict)
    lags: dict[str, Annotated[tuple[Step, ...], BeforeValidator(_one_or_more)]] = Field(default_factory=dict)
    means: dict[str, Annotated[tuple[Step, ...], BeforeValidator(_one_or_more)]] = Field(default_factory=dict)
    dynamics: bool = True
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    few_inputs_approval: str | None = None


class StatedRange(Section):
    """An end that is left out comes from the development data."""

    low: float | None = None
    high: float | None = None
    basis: Literal["vendor", "engineering", "certification"] | None = None
    reference: str = ""

    @model_validator(mode="after")
    def _low_first(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        return self


class EnvelopeSettings(Section):
    ranges: dict[str, StatedRange] = Field(default_factory=dict)
    conditions: dict[str, Words] = Field(default_factory=dict)


class Derived(Section):
    """A target in other units: lb/mmBtu, lb/h, or its own at `reference_o2`."""

    source: str
    units: Units | None = None
    diluent: str | None = None
    diluent_gas: Literal["O2", "CO2"] | None = None
    reference_o2: Percent | None = None
    o2_cap: Percent | None = None
    fuel: str | None = None
    f_factor: Positive | dict[str, Positive] | None = None
    heat_input: str | None = None
    flow: str | None = None
    multiplier: Positive | dict[str, Positive] = 1.0
    span: Positive | None = None
    standard: Positive | None = None


class Tracking(Section):
    """`name` is the registered model's; it is the unit's if not stated."""

    enabled: bool | None = None
    uri: str | None = None
    experiment: Annotated[str, Field(min_length=1)] = "pems"
    name: str | None = None

    @property
    def wanted(self) -> bool:
        return bool(self.uri) if self.enabled is None else self.enabled


class TrainingFiles(Section):
    """What `pems fleet` reads and writes for this unit. A name in `data` may hold wildcards."""

    data: Annotated[tuple[File, ...], BeforeValidator(_one_or_more)] = ()
    out: File | None = None
    report: Annotated[tuple[File, ...], BeforeValidator(_one_or_more)] = ()
