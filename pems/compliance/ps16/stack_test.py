"""A runs file, alone or with a model and process data, to a verdict."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar

from certification import Finding, ps16
from certification.ps16.levels import keeps_to_range_tested
from certification.ps16.scrutiny import with_findings
from pems.base import names
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike
from pems.base.json_values import to_plain
from pems.base.provenance import hashes, without_folders
from pems.base.results import Shown
from pems.base.table_files import TableLike, is_table
from pems.compliance.ps16 import claims
from pems.compliance.ps16.options import (
    Stated,
    in_tested_units,
    options_for,
    quantities,
    tested_target,
    with_correction_of,
    with_gas_of,
)
from pems.reading import Data, DataLike
from pems.reading.run_headings import Quantity
from pems.reading.runs import RunsFile, Tested, read_runs
from pems.records.certificate import Certificate, sources_of
from pems.records.figures import headline_figures
from pems.settings import Settings, Site, updated

if TYPE_CHECKING:
    from pems.compliance.ps16.pairing import Paired
    from pems.modelfile import Model

R = TypeVar("R", bound=ps16.Result | ps16.AuditResult)
# What training found that bears on whether the model is a PEMS at all (3.6, 6.1).
_FROM_TRAINING = {
    *("target_in_disguise", "few_inputs", "few_effective_inputs"),
    *("own_model_unvalidated", "diluent_measured", "range_beyond_evidence"),
}
RunsLike: TypeAlias = PathLike | TableLike


@dataclass(frozen=True)
class Adjusted:
    """An audit of the values as they are reported, times the certificate's bias factor. `percent` is its RAA or RA."""

    bias_factor: float
    mean_pems: float | None
    percent: float | None
    verdict: str


@dataclass(frozen=True)
class StackTest(Shown, Generic[R]):
    """A test's result, with what its report and its certificate need.

    `notices` tell of things beyond the test, such as its entry in the QA history. For an audit with a history,
    `adjusted` has its figure with the bias factor, and `certified_ranges` those of the certificate that it broke.
    `together` are all the outputs that were tested on these runs, if there are several.
    """

    result: R
    settings: Settings = field(repr=False)
    target: str | None
    files: dict[str, str]
    model: "Model | None" = None
    paired: "Paired | None" = None
    runs_source: str | None = None
    notices: tuple[Finding, ...] = ()
    adjusted: Adjusted | None = None
    certified_ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    together: tuple[Quantity, ...] = ()

    @property
    def outputs(self) -> "Mapping[str, StackTest[R]]":
        """The test of each output that was judged on these runs."""
        return {self.target or self.result.options.pollutant or "PEMS": self}

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self.result.findings, *self.notices)

    def _summary(self) -> dict[str, object]:
        return {"target": self.target, **headline_figures(self.result)}

    @property
    def verdict(self) -> str:
        return self.result.verdict

    @property
    def site(self) -> Site:
        return self.settings.site.over(self.model.manifest.site if self.model else None)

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
                for name in _limited(self.model, self.settings, self.result)
            }
        return Certificate(
            model_sha256=self.model.sha256 if self.model else None,
            target=self.target,
            site=self.site,
            files=self.files,
            response_time_seconds=self.settings.certification.response_time.total_seconds(),
            envelope=seen,
            result=self.result,
            outputs=sources_of(self.model) if self.model else {},
        )

    def save_evidence(self, path: PathLike) -> None:
        """One file from which `pems.verify` repeats the whole test, offline."""
        from pems.compliance.ps16.evidence import save_evidence

        save_evidence(path, self._evidence())

    def _evidence(self) -> dict[str, bytes]:
        """The members of the evidence file."""
        from pems.compliance.ps16.evidence import evidence_of

        return evidence_of(
            self.result,
            self.settings,
            target=self.target,
            runs_source=self.runs_source,
            certificate=self.certificate if self.result.test == "certification" else None,
            model=self.model,
            data=self.paired.data if self.paired else None,
            certified_ranges=self.certified_ranges,
            together=self.together,
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        named = {"target": self.target, "model_sha256": self.model and self.model.sha256}
        return {**to_plain(self.result), **named, "with_bias_factor": to_plain(self.adjusted)}


def judge(
    rule: Callable[[Iterable[ps16.Run], ps16.Options], R],
    runs: RunsLike,
    settings: Settings | None,
    stated: Stated,
    certified_ranges: Mapping[str, tuple[float, float]] | None = None,
    together: tuple[Quantity, ...] = (),
) -> StackTest[R]:
    """`rule` is `ps16.certify`, `ps16.rata` or `ps16.raa`. Nothing is recorded."""
    initial = rule is ps16.certify
    given = _gather(runs, settings or Settings(), stated, initial, together=together)
    model, settings, options, target = given.model, given.settings, with_gas_of(given.file, given.options), given.target
    options = options if model else with_correction_of(given.file, options)
    file = _with_key_parameter(in_tested_units(given.file, options, model is not None), given, initial)
    sources, findings, paired = [file.path], list(file.findings), None
    if model and target and given.data:
        from pems.compliance.ps16.pairing import pair_runs

        paired = pair_runs(file.runs, model, target, given.data, settings, certified_ranges=certified_ranges)
        key = names.find(options.key_parameter or "", paired.data.frame.columns)
        if key and not file.key_column:
            loads = zip(paired.runs, paired.means(paired.data.frame[key]), strict=True)
            paired = replace(paired, runs=tuple(replace(run, load=load) for run, load in loads))
        sources += [source.path for source in given.data.sources]
        findings += [*given.data.findings, *paired.findings]
        options = claims.with_normal_level(options, paired, model, given.data) if rule is ps16.rata else options
        # A model that knows one fuel must not vouch for an audit on another.
        options = replace(options, fuels_trained=options.fuels_trained or _fuels_trained(model, file.runs, least=2))
    result = rule(paired.runs if paired else file.runs, options)
    findings += claims.check_not_future(result)
    findings += () if file.units or model else claims.check_magnitude(result, rule)
    if model and target and paired:
        findings += claims.check_against_process(result, paired, model)
        findings += claims.check_response_time(settings.certification.response_time)
        findings += claims.check_restated(result, rule, model.outputs[target], "the model", target, settings)
        if initial:
            limited = _limited(model, settings, replace(result, findings=(*result.findings, *findings)))
            findings += _model_findings(model, target, file.runs, limited, together)
    else:
        findings += claims.check_levels_shown(result)
    result = with_findings(result, without_folders(findings, sources))
    # Data on another scale explain every run outside the envelope, so that is told first.
    result = replace(result, findings=tuple(sorted(result.findings, key=lambda f: f.code != "other_scale")))
    source, ranges = None if is_table(runs) else str(runs), dict(certified_ranges or {})
    return StackTest(result, settings, target, hashes(sources), model, paired, source, (), None, ranges, together)


def judge_as_version_1(
    rule: Callable[[Iterable[ps16.Run], ps16.Options], R], runs: RunsLike, settings: Settings, stated: Stated, test: str
) -> StackTest[R]:
    """As evidence of format version 1 was judged, so that `verify` can tell tampering from stricter checks.

    `rule` takes the tester's claims on trust.
    """
    given = _gather(runs, settings, stated, test == "certification", as_version_1=True)
    model, paired = given.model, None
    options = replace(given.options, units=stated.get("units") or given.options.units)
    if model and given.target and given.data:
        from pems.compliance.ps16.pairing import pair_runs

        paired = pair_runs(given.file.runs, model, given.target, given.data, given.settings, as_version_1=True)
        options = replace(options, fuels_trained=options.fuels_trained or _fuels_trained(model, paired.runs))
    result = rule(paired.runs if paired else given.file.runs, options)
    return StackTest(result, given.settings, given.target, {}, model, paired)


def _with_key_parameter(file: RunsFile, given: "_Given", initial: bool) -> RunsFile:
    """The values of a named key parameter come from its own column, never from the load's."""
    key = given.options.key_parameter
    if not key or file.key_column:
        return file
    if initial and not (given.data and names.find(key, given.data.frame.columns)):
        where = f"Neither {file.name} nor the process data have a" if given.data else f"{file.name} has no"
        raise InputError(f"{where} column for the key parameter, {key!r}. Add one with each run's value.")
    return replace(file, runs=tuple(replace(run, load=None) for run in file.runs))


@dataclass(frozen=True)
class _Given:
    file: RunsFile
    settings: Settings
    target: str | None
    options: ps16.Options
    model: "Model | None"
    data: Data | None


def _gather(
    runs: RunsLike,
    settings: Settings,
    stated: Stated,
    initial: bool,
    as_version_1: bool = False,
    together: tuple[Quantity, ...] = (),
) -> _Given:
    """Reads all that a test needs, and reports every fault in any of it together."""
    if unknown := stated.keys() - Stated.__annotations__.keys():
        raise TypeError(f"Unexpected keywords: {', '.join(sorted(unknown))}")
    problems, named_model, named_data = Problems(), stated.get("model"), stated.get("data")
    model = data = target = options = file = None
    with problems.gathering():
        changes = {key: stated.get(key) for key in ("target", "purpose", "edition")}
        settings = updated(settings, {"certification": changes})
    if initial and not (settings.certification.purpose or stated.get("purpose")):
        problems.add("The purpose is not stated. Give --purpose compliance or --purpose excess.")
    if (named_model is None) != (named_data is None):
        problems.add("--model and --data go together: the model needs the process data of the test period.")
    if named_model is not None and named_data is not None:
        # Imported here, so that a test of runs alone starts quickly.
        from pems.modelfile import load_model
        from pems.monitoring.batch import reading_settings

        with problems.gathering():
            model = load_model(named_model)
            settings = settings.model_copy(update={"data": reading_settings(model, settings)})
            data = _process_data(model, named_data, settings)
    if model or named_model is None:
        with problems.gathering():
            target = tested_target(model, settings, stated)
            options = options_for(target, model, settings, stated)
    with problems.gathering():
        need_pems, gas = named_model is None and named_data is None, options.pollutant if options else None
        load = model.manifest.operation.load if model else settings.operation.load
        key = settings.certification.key_parameter
        output = quantities(model, settings).get(target or "") or (Quantity(target, gas, None) if target else None)
        tested = Tested(gas, options.units if options else None, key, load, as_version_1, output, together)
        file = _read(runs, settings, tested, initial, need_pems)
    problems.raise_any()
    assert file and options
    return _Given(file, settings, target, options, model, data)


def _process_data(model: "Model", data: DataLike, settings: Settings) -> Data:
    """With the key parameter and the load, where the data have them, though the model may not use them."""
    from pems.monitoring.batch import read_for

    for name in (settings.certification.key_parameter, model.manifest.operation.load):
        if name and not names.find(name, model.required_columns):
            with suppress(InputError):
                return read_for(model, data, settings, also=[name])
    return read_for(model, data, settings)


def _read(runs: RunsLike, settings: Settings, tested: Tested, levels: bool, need_pems: bool) -> RunsFile:
    """A runs file, or a RATA in an ECMPS export."""
    if not is_table(runs) and ".json" in str(runs).lower():
        from pems.compliance.ecmps import is_ecmps, runs_table

        if is_ecmps(runs):
            file = read_runs(runs_table(str(runs)), settings.data, tested, levels=levels, need_pems=need_pems)
            return replace(file, name=str(runs), path=str(runs).partition("::")[0])
    return read_runs(runs, settings.data, tested, levels=levels, need_pems=need_pems)


def _limited(model: "Model", settings: Settings, result: ps16.Result | ps16.AuditResult) -> Sequence[str]:
    """6.1.2, 8.2.1: the inputs that keep to the range seen in the test."""
    if settings.certification.envelope_from_test:
        return model.inputs
    limited = list(model.envelope.unsupported)
    if keeps_to_range_tested(result.findings):
        key = names.find(claims.key_column(result.options, model) or "", model.inputs)
        limited += [key] if key else [name for name in model.inputs if name not in model.manifest.ambient]
    return list(dict.fromkeys(limited))


def _fuels_trained(model: "Model", runs: Iterable[ps16.Run], least: int = 1) -> bool:
    """Whether a condition of the model has the runs' fuels, among at least so many."""
    from envelopes.definition import condition_key

    fuels = {condition_key(run.fuel) for run in runs if run.fuel}
    known = model.envelope.conditions.values()
    return bool(fuels) and any(fuels <= allowed.keys() and len(allowed) >= least for allowed in known)


def _model_findings(
    model: "Model", target: str, runs: Sequence[ps16.Run], limited: Sequence[str], together: Sequence[Quantity]
) -> Iterator[Finding]:
    if (diluent := model.outputs[target].diluent) and all(each.name != diluent for each in together):
        message = (
            f"{target} is derived with the predicted {diluent}, which must be tested as well (--target {diluent}). "
            f"{target} is quality-assured only while {diluent} is certified too."
        )
        yield Finding("diluent_must_be_tested", message, "PS-16 1.1")
    if limited:
        message = f"Operation is limited to the range seen in this test for: {', '.join(limited)}."
        yield Finding("envelope_limited_to_test", message, "PS-16 6.1.2")
    if any(run.fuel for run in runs) and not _fuels_trained(model, runs):
        message = (
            "The runs name their fuel, but the model has no fuel condition with those names, so it cannot flag "
            "another fuel. The unit may burn only the fuels tested or trained."
        )
        yield Finding("fuel_not_enforced", message, "PS-16 8.2.6")
    yield from (finding for finding in model.manifest.development.findings if finding.code in _FROM_TRAINING)
