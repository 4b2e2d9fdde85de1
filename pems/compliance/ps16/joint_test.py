"""One test of every output that a runs file has a column for."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

from certification import Finding, ps16
from certification.units import gas_named_in, one_ppm
from pems.base.errors import InputError, Problems
from pems.base.files import PathLike
from pems.base.table_files import is_table
from pems.compliance.ps16.options import Stated, quantities
from pems.compliance.ps16.stack_test import R, RunsLike, StackTest, judge
from pems.reading.run_headings import Column, Quantity, is_anonymous, is_in_units, owner, quantity_in, uncorrected
from pems.reading.runs import value_columns
from pems.records.certificate import Certificate, joined
from pems.records.figures import deciding
from pems.settings import Settings, updated

if TYPE_CHECKING:
    from pems.modelfile import Model


@dataclass(frozen=True)
class JointTest(StackTest[R]):
    """A test of several outputs, each of which is in `outputs`. It passes only if they all do.

    `result` and `target` are those of the output that decides the verdict.
    """

    parts: Mapping[str, StackTest[R]] = field(default_factory=dict, repr=False)

    @property
    def outputs(self) -> Mapping[str, StackTest[R]]:
        return self.parts

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*named_findings({name: part.findings for name, part in self.parts.items()}), *self.notices)

    def _summary(self) -> dict[str, object]:
        return {"verdict": self.verdict, "outputs": {name: part._summary() for name, part in self.parts.items()}}

    @property
    def certificate(self) -> Certificate:
        """Every output's, as one."""
        return joined([part.certificate for part in self.parts.values()])

    def save_evidence(self, path: PathLike) -> None:
        from pems.compliance.ps16.evidence import save_evidence

        save_evidence(path, *(part._evidence() for part in self.parts.values()))

    def to_dict(self) -> dict[str, Any]:
        outputs = {name: part.to_dict() | {"findings": part.findings} for name, part in self.parts.items()}
        head = {"verdict": self.verdict, "test": self.result.test, "model_sha256": self.model and self.model.sha256}
        return head | {"outputs": outputs, "findings": self.findings}


def named_findings(findings: Mapping[str, Sequence[Finding]]) -> Iterator[Finding]:
    """Each once, with the outputs that it is about, unless that is all of them."""
    whose: dict[Finding, list[str]] = {}
    for name, own in findings.items():
        for finding in dict.fromkeys(own):
            whose.setdefault(finding, []).append(name)
    for finding, about in whose.items():
        every = len(about) == len(findings)
        yield finding if every else replace(finding, message=f"{', '.join(about)}: {finding.message}")


def as_one(tests: Sequence[StackTest[R]], notices: Iterable[Finding] = ()) -> StackTest[R]:
    if len(tests) == 1:
        return replace(tests[0], notices=(*tests[0].notices, *notices))
    first = tests[deciding([test.result for test in tests])]
    own = {each.name: getattr(first, each.name) for each in fields(StackTest)}
    own["notices"] = tuple(notices)
    return JointTest(**own, parts={each.name: test for each, test in zip(first.together, tests, strict=True)})


def judge_outputs(
    rule: Callable[[Iterable[ps16.Run], ps16.Options], R],
    runs: RunsLike,
    settings: Settings | None,
    stated: Stated,
    ranges_broken: Callable[[StackTest[R]], Mapping[str, tuple[float, float]]] | None = None,
    known: Collection[Quantity] = (),
) -> StackTest[R]:
    """A test of each output, in the order of the model or the settings, with a word on those that the file lacks.

    `ranges_broken` gives the ranges of the certificate in force, where an audit's runs went beyond them. `known`
    are the outputs in the QA history.
    """
    settings, problems, tests = settings or Settings(), Problems(), []
    settings = _with_outputs_of(runs, settings, stated, known)
    stated, tested, untested = _outputs_tested(runs, settings, stated, known)
    together = tuple(tested) if len(tested) > 1 else ()
    if together:
        _refuse_one_outputs_figures(settings, stated, together)
    for own in [stated | more for more in tested.values()] or [stated]:
        with problems.gathering():
            test = judge(rule, runs, settings, own, together=together)
            if ranges := ranges_broken and ranges_broken(test):
                test = judge(rule, runs, settings, own, ranges, together)
            tests.append(test)
    if problems.found:
        raise InputError(*dict.fromkeys(problems.found))
    if not untested:
        return as_one(tests)
    message = (
        f"The runs have no RM column for {', '.join(f'{each.name} ({each.units})' for each in untested)}, which this "
        f"test therefore does not cover. Each output that the unit reports needs one, headed like "
        f"'RM {untested[0].gas or untested[0].name} ({untested[0].units})'."
    )
    return as_one(tests, [Finding("output_not_tested", message, "PS-16 8.2.7")])


def _is_of_one(runs: RunsLike, settings: Settings, stated: Stated) -> bool:
    chosen = settings.certification.target or any(stated.get(key) for key in ("target", "units", "pollutant"))
    return bool(chosen or (not is_table(runs) and ".json" in str(runs).lower()))


def _with_outputs_of(runs: RunsLike, settings: Settings, stated: Stated, known: Collection[Quantity]) -> Settings:
    """With a target for each further pair of RM and PEMS columns, so that no failure is passed over."""
    own = list(quantities(None, settings).values())
    figures = stated.get("span") or stated.get("standard") or settings.certification.noise_sd
    if not own or figures or stated.get("model") is not None or _is_of_one(runs, settings, stated):
        return settings
    try:
        reference, predicted = value_columns(runs, settings.data, own)
    except InputError:
        return settings
    taken = {c: whose for c in reference if (whose := owner(*c, own)) and is_in_units(*c, whose.units or "")}
    pairs = {quantity_in(*column) for column in predicted} - {None}
    more = [
        c
        for c in reference
        if c not in taken and quantity_in(*c) in pairs and owner(*c, own) in (None, *taken.values())
    ]
    found = _of_headings(more, [*own, *(each for each in known if each.name not in settings.targets)]) if taken else {}
    targets = {each.name: {"units": each.units, "pollutant": each.gas} for each in found if each not in own}
    return updated(settings, {"targets": targets}) if targets else settings


def _outputs_tested(
    runs: RunsLike, settings: Settings, stated: Stated, known: Collection[Quantity]
) -> tuple[Stated, dict[Quantity, Stated], list[Quantity]]:
    """The keywords with the model opened, those that choose each output in the file, and the outputs not in it.

    No output is chosen where the test is plainly of one, or where a fault is left for `judge` to tell with all others.
    """
    if _is_of_one(runs, settings, stated):
        return stated, {}, []
    try:
        model = _opened(stated.get("model"))
        stated, choices = stated | {"model": model}, quantities(model, settings).values()
        columns, predicted = value_columns(runs, settings.data, choices or known) if len(choices) != 1 else ([], [])
    except InputError:
        return stated, {}, []
    if any(is_anonymous(*column, choices or known) for column in columns):
        return stated, {}, []
    if not choices:
        # A diluent in no stated units, with no PEMS value beside it, is only there to work out a rate.
        gases = {gas_named_in(uncorrected(heading)) for heading, _ in predicted}
        found = _of_headings([c for c in columns if c[1] or gas_named_in(uncorrected(c[0])) in gases], known)
        _refuse_no_units(columns, gases, found)
        return stated, found if len(found) > 1 else {}, []
    owners = {owner(*column, choices) for column in columns}
    tested: dict[Quantity, Stated] = {each: {"target": each.name} for each in choices if each in owners}
    return stated, tested, [each for each in choices if each not in owners] if tested and model else []


def _opened(model: "Model | PathLike | None") -> "Model | None":
    if model is None:
        return None
    from pems.modelfile import load_model

    return load_model(model)


def _of_headings(columns: Iterable[Column], known: Collection[Quantity]) -> dict[Quantity, Stated]:
    """With no model and no targets, the headings say what was tested, and the QA history what that is called.

    Of an output that it does not know, a gas's plain concentration bears the name of the gas.
    """
    found: dict[tuple[str, str], str | None] = {}
    for column in columns:
        stated, whose = quantity_in(*column), owner(*column, known)
        if whose and whose.gas and whose.units and is_in_units(*column, whose.units):
            found[whose.gas, whose.units] = whose.name
        elif stated:
            found.setdefault(stated, None)
    choices: dict[Quantity, Stated] = {}
    for (gas, units), name in found.items():
        first = min((own for other, own in found if other == gas), key=lambda own: (not one_ppm(own, gas), len(own)))
        name = name or (gas if units == first and gas not in {each.name for each in known} else f"{gas} {units}")
        choices[Quantity(name, gas, units)] = {"units": units, "pollutant": gas, "target": name}
    return choices


def _refuse_no_units(reference: Iterable[Column], predicted: set[str | None], found: Collection[Quantity]) -> None:
    """A gas that cannot be judged must not be left out of a test that then passes."""
    gases = predicted - {None, *(each.gas for each in found)}
    for heading, _ in reference if len(found) > 1 else ():
        if gas_named_in(uncorrected(heading)) in gases:
            raise InputError(f"The column {heading!r} states no units. Add them, as in '{heading} (ppm)'.")


def _refuse_one_outputs_figures(settings: Settings, stated: Stated, together: Sequence[Quantity]) -> None:
    """A figure in one output's units could win another a waiver or a looser limit."""
    test = settings.certification
    figures = {"--span": stated.get("span"), "--standard": stated.get("standard"), "--noise-sd": test.noise_sd}
    if given := [flag for flag, value in figures.items() if value is not None]:
        raise InputError(
            f"The runs are of {', '.join(each.name for each in together)}, and {' and '.join(given)} can be in the "
            "units of only one. Test that one alone with --target, or state each span and standard under [targets]."
        )
