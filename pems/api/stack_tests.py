"""`certify`, `rata` and `raa`: judge the test, enter it in the QA history, and tag the model in MLflow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from certification import ps16
from pems.compliance.ps16.joint_test import judge_outputs
from pems.compliance.ps16.options import Stated
from pems.compliance.ps16.stack_test import R, RunsLike, StackTest
from pems.settings import Settings


def certify(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The initial certification test of PS-16 (8.2, 8.3).

    Args:
        runs: The runs file, or a table of it: `start`, `end`, `rm`, `level` and, without a model, `pems`.
        settings: The unit's settings. If they name a QA history, the test is held against it and recorded there.
        **stated: These override the settings and the model. `model` (a model or its file) and `data` (the process
            data of the whole test days) give the PEMS values. Every output that has an RM column is
            tested, unless `target` names one. `units` and `pollutant` say what the values are, and `span` and
            `standard` are in those units. `edition` is 2009 or 2023.
            `purpose` is "compliance" or "excess".

    Returns:
        The test, whose `verdict` is "pass", "fail" or "invalid". `result` has every figure and `findings` the reasons.
        Several outputs pass only together, and `outputs` has the test of each.
        `certificate` is what `predict` and the service need.

    Raises:
        InputError: A file cannot be read, the options contradict it, or the test cannot enter the QA history.

    Example:
        ```python
        pems.certify("vendor-runs.csv", purpose="compliance", units="ppm").verdict
        ```
    """
    return _recorded(ps16.certify, runs, settings, stated)


def rata(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The yearly relative accuracy test audit (PS-16 9.4): nine or more runs at the normal level.

    Args:
        runs: The runs file, or a table of it: `start`, `end`, `rm` and, without a model, `pems`.
        settings: The unit's settings. If they name a QA history, the test is held against it and recorded there.
        **stated: These override the settings and the model. `model` (a model or its file) and `data` (the process
            data of the whole test days) give the PEMS values. Every output that has an RM column is
            tested, unless `target` names one. `units` and `pollutant` say what the values are, and `span` and
            `standard` are in those units. `edition` is 2009 or 2023.

    Returns:
        The test, whose `verdict` is "pass", "fail" or "invalid". `result` has every figure and `findings` the reasons.
        Several outputs pass only together, and `outputs` has the test of each.
        With a QA history, `adjusted` has the figure with the certificate's bias factor.

    Raises:
        InputError: A file cannot be read, the options contradict it, or the test cannot enter the QA history.
    """
    return _recorded(ps16.rata, runs, settings, stated)


def raa(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.AuditResult]:
    """The quarterly relative accuracy audit (PS-16 9.3): three or more runs of 30 minutes.

    Args:
        runs: The runs file, or a table of it: `start`, `end`, `rm` and, without a model, `pems`.
        settings: The unit's settings. If they name a QA history, the test is held against it and recorded there.
        **stated: These override the settings and the model. `model` (a model or its file) and `data` (the process
            data of the whole test days) give the PEMS values. Every output that has an RM column is
            tested, unless `target` names one. `units` and `pollutant` say what the values are, and `span` and
            `standard` are in those units. `edition` is 2009 or 2023.

    Returns:
        The test, whose `verdict` is "pass", "fail" or "invalid". `result` has every figure and `findings` the reasons.
        Several outputs pass only together, and `outputs` has the test of each.
        With a QA history, `adjusted` has the figure with the certificate's bias factor.

    Raises:
        InputError: A file cannot be read, the options contradict it, or the test cannot enter the QA history.

    Example:
        ```python
        pems.raa("audit.csv", model="unit.pems", data="later.csv").verdict
        ```
    """
    return _recorded(ps16.raa, runs, settings, stated)


def _recorded(rule: Callable[..., R], runs: RunsLike, settings: Settings | None, stated: Stated) -> StackTest[R]:
    if settings and settings.qa.history:
        from pems.compliance.qa.entries import known_outputs, ranges_broken, record_test

        test = record_test(judge_outputs(rule, runs, settings, stated, ranges_broken, known_outputs(settings)))
    else:
        test = judge_outputs(rule, runs, settings, stated)
    initial = rule is ps16.certify
    if test.model and test.settings.tracking.wanted and (initial or test.settings.qa.history):
        from pems.tracking import tag_verdict

        tagged = tag_verdict(test.model, test.certificate if initial else None, test.settings)
        test = replace(test, notices=(*test.notices, *tagged))
    return test
