"""`certify`, `rata` and `raa`: judge the test, enter it in the QA history, and tag the model in MLflow."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from certification import ps16
from pems.compliance.ps16.options import Stated
from pems.compliance.ps16.stack_test import R, RunsLike, StackTest, judge
from pems.settings import Settings


def certify(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The initial certification test of PS-16 (8.2, 8.3)."""
    test = _recorded(ps16.certify, runs, settings, stated)
    if test.model and test.settings.tracking.wanted:
        from pems.tracking import tag_verdict

        test = replace(test, notices=(*test.notices, *tag_verdict(test.model, test.certificate, test.settings)))
    return test


def rata(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.Result]:
    """The yearly relative accuracy test audit (9.4)."""
    return _recorded(ps16.rata, runs, settings, stated)


def raa(runs: RunsLike, settings: Settings | None = None, **stated: Unpack[Stated]) -> StackTest[ps16.AuditResult]:
    """The quarterly relative accuracy audit (9.3)."""
    return _recorded(ps16.raa, runs, settings, stated)


def _recorded(rule: Callable[..., R], runs: RunsLike, settings: Settings | None, stated: Stated) -> StackTest[R]:
    test = judge(rule, runs, settings, stated)
    if not test.settings.qa.history:
        return test
    from pems.compliance.qa.entries import ranges_broken, record_test

    if ranges := ranges_broken(test):
        test = judge(rule, runs, settings, stated, ranges)
    return record_test(test)
