"""`certify`, `rata` and `raa`: a runs file, alone or with a model and process data, to a verdict."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypedDict, TypeVar, Unpack

import pandas as pd

from certification import Finding, ps16
from certification.units import LB_PER_MMBTU, MOLAR_VOLUME, PERCENT, PPM, canonical_pollutant, canonical_units
from pems.certifying.certificate import Certificate
from pems.errors import InputError, Problems, did_you_mean
from pems.files import PathLike, sha256
from pems.plain import to_plain
from pems.reading import Data, DataLike, names
from pems.reading.runs import RunsFile, read_runs
from pems.settings import Settings, Site, Target, updated

if TYPE_CHECKING:
    from pems.certifying.pairing import Paired
    from pems.modelfile import Model

R = TypeVar("R", ps16.Result, ps16.AuditResult)
RunsLike: TypeAlias = PathLike | pd.DataFrame


class Stated(TypedDict, total=False):
    """Keywords that override the settings. With a model, its own units, span and standard are the defaults."""

    model: "Model | PathLike | None"
    data: DataLike | None
    target: str | None
    purpose: str | None
    edition: int | None
    units: str | None
    pollutant: str | None
    span: float | None
    standard: float | None


@dataclass(frozen=True)
class StackTest(Generic[R]):
    """A test's result, with what its report and its certificate need."""

    REPORT: ClassVar[str] = "pems.reports.stack_test"

    result: R
    settings: Settings
    target: str | None
    files: dict[str, str]
    model: "Model | None" = None
    paired: "Paired | None" = None

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def site(self) -> Site:
        stated = self.settings.site.model_dump(exclude_defaults=True)
        return self.model.manifest.site.model_copy(update=stated) if self.model else self.settings.site

    @property
    def certificate(self) -> Certificate:
        """Of an initial certification, whatever its verdict: only a passing one makes values `ok`."""
        if not isinstance(self.result, ps16.Result) or self.result.test != "certification":
            raise InputError("An audit gives no certificate. Use `certify` for one.")
        seen = {}
        if self.model and self.paired and self.verdict == "pass":
            inputs = self.paired.inputs
            seen = {
                name: (float(inputs[name].min()), float(inputs[name].max()))
                for name in _limited(self.model, self.settings)
            }
        return Certificate(
            model_sha256=self.model.sha256 if self.model else None,
            target=self.target,
            site=self.site,
            files=self.files,
            response_time_seconds=self.settings.certification.response_time.total_seconds(),
            envelope=seen,
            result=self.result,
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**to_plain(self.result), "target": self.target, "model_sha256": self.model and self.model.sha256}


def certify(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The initial certification test of PS-16 (8.2, 8.3)."""
    return _test(ps16.certify, runs, settings, stated)


def rata(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The yearly relative accuracy test audit (9.4)."""
    return _test(ps16.rata, runs, settings, stated)


def raa(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.AuditResult]:
    """The quarterly relative accuracy audit (9.3)."""
    return _test(ps16.raa, runs, settings, stated)


def _test(
    rule: Callable[[Iterable[ps16.Run], ps16.Options], R], runs: RunsLike, settings: Settings | None, stated: Stated
) -> StackTest[R]:
    if unknown := stated.keys() - Stated.__annotations__.keys():
        raise TypeError(f"Unexpected keywords: {', '.join(sorted(unknown))}")
    initial, problems = rule is ps16.certify, Problems()
    settings, model, data = settings or Settings(), None, stated.get("data")
    with problems.gathering():
        settings = updated(
            settings, {"certification": {key: stated.get(key) for key in ("target", "purpose", "edition")}}
        )
    if initial and not (settings.certification.purpose or stated.get("purpose")):
        problems.add("The purpose is not stated. Give --purpose compliance or --purpose excess.")
    if (stated.get("model") is None) != (data is None):
        problems.add("--model and --data go together: the model needs the process data of the test period.")
    if (given := stated.get("model")) is not None and data is not None:
        # Imported here, so that a test of runs alone starts quickly.
        from pems.modelfile import load_model
        from pems.monitoring.batch import read_for, reading_settings

        with problems.gathering():
            model = load_model(given)
            settings = settings.model_copy(update={"data": reading_settings(model, settings)})
            process: Data = read_for(model, data, settings)
    with problems.gathering():
        file: RunsFile = read_runs(runs, settings.data, levels=initial, need_pems=given is None and data is None)
    if model or given is None:
        with problems.gathering():
            target = _target(model, settings)
            options = options_for(target, model, settings, stated)
    problems.raise_any()
    _check_units(file, options)

    sources, findings = [file.path], list(file.findings)
    paired: Paired | None = None
    if model and target:
        from pems.certifying.pairing import pair_runs

        paired = pair_runs(file.runs, model, target, process, settings.certification.response_time)
        sources += [source.path for source in process.sources]
        findings += [*process.findings, *paired.findings]
        findings += _model_findings(model, file.runs, settings) if initial else []
        options = replace(options, fuels_trained=options.fuels_trained or _fuels_trained(model, file.runs))
    result: R = rule(paired.runs if paired else file.runs, options)
    paths = [Path(path) for path in dict.fromkeys(sources) if path]
    findings = [replace(finding, message=_without_folders(finding.message, paths)) for finding in findings]
    result = replace(result, findings=(*result.findings, *findings))
    alike = [path.name for path in paths]
    files = {
        path.name if alike.count(path.name) == 1 else f"{path.parent.name}/{path.name}": sha256(path) for path in paths
    }
    return StackTest(result, settings, target, files, model, paired)


def _without_folders(message: str, paths: Iterable[Path]) -> str:
    for path in paths:
        message = message.replace(str(path), path.name)
    return message


def _target(model: "Model | None", settings: Settings) -> str | None:
    choices, stated = list(model.outputs if model else settings.targets), settings.certification.target
    if stated and choices:
        if found := names.find(stated, choices):
            return found
        raise InputError(f"There is no target {stated!r}. {did_you_mean(stated, choices)}")
    if len(choices) > 1:
        raise InputError(f"There are several targets ({', '.join(choices)}). Say which was tested with --target.")
    return stated or next(iter(choices), None)


def options_for(target: str | None, model: "Model | None", settings: Settings, stated: Stated) -> ps16.Options:
    """Keywords come before the settings, and the settings before the model."""
    configured = settings.targets.get(names.find(target or "", settings.targets) or "", Target())
    frozen = model.outputs[target] if model and target else None

    def choose(key: str) -> Any:
        values = (stated.get(key), getattr(configured, key), getattr(frozen, key, None))
        return next((value for value in values if value is not None), None)

    units, pollutant, test = choose("units"), choose("pollutant"), settings.certification
    if units is None:
        raise InputError("The units are not stated. Give --units, such as ppm, lb/mmBtu or percent.")
    if frozen and canonical_units(units).casefold() != frozen.units.casefold():
        raise InputError(
            f"The model predicts {target} in {frozen.units}, not {units}. Give the runs in {frozen.units}."
        )
    if frozen and frozen.pollutant and canonical_pollutant(pollutant) != frozen.pollutant:
        raise InputError(
            f"The model's {target} is {frozen.pollutant}, not {pollutant}. Correct --pollutant or --target."
        )
    return ps16.Options(
        units=units,
        purpose=test.purpose or "compliance",
        edition=test.edition,
        pollutant=pollutant,
        span=choose("span"),
        standard=choose("standard"),
        max_load=test.max_load,
        noise_sd=test.noise_sd,
        process_cannot_vary=test.process_cannot_vary,
        fuels_trained=test.fuels_trained,
        overrides=test.limits,
    )


def _check_units(file: RunsFile, options: ps16.Options) -> None:
    """In the wrong units a bad PEMS can pass: 0.3 lb/mmBtu read as ppm is well within 2 ppm."""
    if other := sorted(file.units & {PPM, LB_PER_MMBTU, PERCENT, *MOLAR_VOLUME} - {options.units}):
        raise InputError(
            f"{file.name} gives its values in {' and '.join(other)}, not {options.units}. Correct --units or the file."
        )


def _limited(model: "Model", settings: Settings) -> Sequence[str]:
    return model.inputs if settings.certification.envelope_from_test else model.envelope.unsupported


def _fuels_trained(model: "Model", runs: Iterable[ps16.Run]) -> bool:
    from envelopes.definition import condition_key

    fuels = {condition_key(run.fuel) for run in runs if run.fuel}
    return bool(fuels) and any(fuels <= allowed.keys() for allowed in model.envelope.conditions.values())


def _model_findings(model: "Model", runs: Sequence[ps16.Run], settings: Settings) -> Iterator[Finding]:
    if limited := _limited(model, settings):
        message = f"Operation is limited to the range seen in this test for: {', '.join(limited)}."
        yield Finding("envelope_limited_to_test", message, "PS-16 6.1.2")
    if any(run.fuel for run in runs) and not _fuels_trained(model, runs):
        message = (
            "The runs name their fuel, but the model has no fuel condition with those names, so it cannot flag "
            "another fuel. The unit may burn only the fuels tested or trained."
        )
        yield Finding("fuel_not_enforced", message, "PS-16 8.2.6")
    yield from (
        finding
        for finding in model.manifest.development.findings
        if finding.code in ("target_in_disguise", "few_inputs")
    )
