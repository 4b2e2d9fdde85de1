"""The tables of `unit.toml` that shape a model. docs/models.md, envelopes.md and tracking.md explain them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from certification.units import canonical_units
from pems.settings.roles import UnitKind
from pems.settings.values import Day, Duration, File, Positive, Section, Step, Time, Words

Family = Literal["auto", "linear", "polynomial", "ridge", "sparse", "kernel", "forest", "boosting", "network", "blend"]
Units = Annotated[str, Field(min_length=1), AfterValidator(canonical_units)]
Percent = Annotated[float, Field(ge=0, lt=20.9)]


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class Target(Section):
    """An analyser column to be modelled: `[targets.NAME]`.

    Attributes:
        units: The analyser's units, such as ppm. Required.
        pollutant: The gas, if the name does not say.
        span: The span, in those units; a default for certification.
        standard: The emission standard, in those units; a default for certification.
        lag: The analyser's delay. It is estimated if not stated.
        monotonic: Inputs with which the target only rises or only falls. The family is then `linear` or `boosting`,
            and such an input cannot be in a feature.
        onnx: An ONNX model of your own, to use as it is.
        trained_until: The end of that model's training data, so that only later rows measure it.
    """

    units: Units | None = None
    pollutant: str | None = None
    span: Positive | None = None
    standard: Positive | None = None
    lag: Duration | None = None
    monotonic: dict[str, Literal["increasing", "decreasing"]] = Field(default_factory=dict)
    onnx: File | None = None
    trained_until: Time | None = None


class Feature(Section):
    """A term computed from inputs: `[model.features]`. It has one of the first four keys.

    Attributes:
        ratio: The first input divided by the second.
        product: Two inputs multiplied.
        difference: The first input less the second.
        specific_humidity: The inputs for temperature, relative humidity in percent and, optionally, pressure.
        temperature_units: Of that temperature.
        pressure_units: Of that pressure.
    """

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
    """The inputs and the learner: `[model]`.

    Attributes:
        unit_kind: What burns the fuel. If not stated, it is told from the tags.
        inputs: From 3 to 100 columns. If none is stated, a small set is chosen.
        select_inputs: Choose among the stated inputs too. Those that other settings name stay.
        ambient: The inputs that measure the weather; else those with such a role.
        family: The kind of model. With `auto`, validation chooses.
        degree: Of the polynomial.
        log_target: Fit ln(target + an offset). If not stated, validation decides, but not for the two regressions.
        drift: Allow for slow drift, as is done from 1,000 hours of data. For the regressions, true weights recent rows.
        features: Terms computed from the inputs, by name.
        lags: For an input, how long ago each earlier reading is taken: up to 10, of a day at most.
        means: For an input, the length of each trailing mean, with the same limits.
        dynamics: Whether validation looks for lags and means, where neither is stated.
        seed: The same data, seed and library versions give the same file on one kind of processor.
        few_inputs_approval: The reference of the approval to use fewer than three inputs (PS-16 6.1.1).
    """

    unit_kind: UnitKind | None = None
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
    """An input's range in the envelope. An end that is left out comes from the development data.

    Attributes:
        low: The minimum, in the input's units.
        high: The maximum.
        basis: What supports a range wider than the data (PS-16 6.1.2). `init` proposes `trial`, `climate` and
            `operating_range`.
        reference: The document that gives that support.
    """

    low: float | None = None
    high: float | None = None
    basis: Literal["vendor", "engineering", "certification", "trial", "climate", "operating_range"] | None = None
    reference: str = ""

    @model_validator(mode="after")
    def _low_first(self) -> Self:
        if self.low is not None and self.high is not None and self.low > self.high:
            raise ValueError(f"low ({self.low:g}) is above high ({self.high:g})")
        return self


class EnvelopeSettings(Section):
    """The operating envelope: `[envelope]`.

    Attributes:
        ranges: Stated ranges, by input.
        conditions: For a column of words, such as the fuel, the values allowed; `[]` allows all that the data have.
        proposed_until: The last day of the data from which `init` proposed ranges, so that a backtest knows hindsight.
    """

    ranges: dict[str, StatedRange] = Field(default_factory=dict)
    conditions: dict[str, Words] = Field(default_factory=dict)
    proposed_until: Day | None = None


class Derived(Section):
    """A target in other units, by Method 19: `[derived.NAME]`.

    Attributes:
        source: The target, a concentration.
        units: lb/mmBtu or lb/h. Leave it out with `reference_o2`.
        diluent: A target or an input, in percent.
        diluent_gas: Which gas the diluent is, if its name does not say.
        reference_o2: The O2, in percent, to which the concentration is corrected.
        o2_cap: O2 is taken as at most this. The usual caps are 14 for boilers and 19 for turbines.
        fuel: A fuel of Method 19, such as `natural gas` or `oil`, or the name of a fuel condition. Where a condition
            allows several fuels, each row takes the factor of its own.
        f_factor: The site's own Fd or Fc. With a fuel condition it may be a table: `{ gas = 8650, oil = 9200 }`.
        heat_input: For lb/h, the input that gives the heat input.
        flow: For lb/h, the input that gives the stack's dry flow instead.
        multiplier: Turns `heat_input` into mmBtu/h, or `flow` into dscf/h. It may be a table by fuel too.
        span: For certification, in the output's units.
        standard: For certification, in the output's units.
    """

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
    """Logging to MLflow: `[tracking]`.

    Attributes:
        enabled: Whether to log. If not stated, logging is on where there is a `uri`.
        uri: The tracking server or store.
        experiment: The experiment's name.
        name: The registered model's name; the unit's if not stated.
    """

    enabled: bool | None = None
    uri: str | None = None
    experiment: Annotated[str, Field(min_length=1)] = "pems"
    name: str | None = None

    @property
    def wanted(self) -> bool:
        return bool(self.uri) if self.enabled is None else self.enabled


class TrainingFiles(Section):
    """What `pems train` and `pems fleet` read and write for this unit: `[training]`.

    Attributes:
        data: The plant files. A name may hold wildcards.
        out: The model file.
        report: The training reports, as HTML or PDF.
    """

    data: Annotated[tuple[File, ...], BeforeValidator(_one_or_more)] = ()
    out: File | None = None
    report: Annotated[tuple[File, ...], BeforeValidator(_one_or_more)] = ()
