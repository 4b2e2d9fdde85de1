"""`tag_verdict`: a registered model's tags say what the unit's timeline says of it."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from certification import Finding
from certification.ps16.sound_runs import counts_as_failed
from pems.base import clock
from pems.records.certificate import Certificate, load_certificates
from pems.records.history import load_history
from pems.records.timeline import Timeline, with_certificates
from pems.settings import Settings
from pems.tracking.registry import failure, safe_name, versions_of
from pems.tracking.store import connected, uri_of, without_password

if TYPE_CHECKING:
    from pems.modelfile import Model

_FOLDER = "certificates"
_GRAVEST_FIRST = ("replaced", "fail", "invalid", "overdue", "incomplete", "pass")


def tag_verdict(model: "Model", certificate: Certificate | None, settings: Settings) -> list[Finding]:
    """After a test, tag each registered version of this model, and of the others in the QA history.

    Without a history, the certificates that were logged with the model are all that is known.
    """
    if not settings.tracking.wanted or (certificate and certificate.model_sha256 != model.sha256):
        return []
    uri, given = uri_of(settings.tracking), load_certificates(certificate)
    try:
        with connected(uri) as client, tempfile.TemporaryDirectory() as folder:
            versions, known = versions_of(client, model.sha256), list(given)
            for run in dict.fromkeys(entry.run_id for entry in versions if entry.run_id):
                known += () if settings.qa.history else _logged(client, run, folder)
                for each in given:
                    each.save(file := Path(folder, f"{safe_name(each.target or '')}-{each.sha256[:12]}.json"))
                    client.log_artifact(run, str(file), _FOLDER)
            for sha256, tags in verdict_tags(model, known, settings).items():
                for entry in versions_of(client, sha256):
                    for key, value in tags.items():
                        client.set_model_version_tag(entry.name, entry.version, key, value)
    except Exception as error:  # as in track
        return [failure("The verdict was not tagged in", uri, error, "The test stands; evaluate it again to tag it.")]
    if not versions:
        message = (
            f"This model is not registered in {without_password(uri)}, so no verdict was tagged. Train with --track."
        )
        return [Finding("model_not_registered", message)]
    tagged = ", ".join(f"{entry.name} version {entry.version}" for entry in versions)
    return [Finding("verdict_tagged", f"The verdict was tagged in MLflow on {tagged}.", severity="note")]


def _logged(client: Any, run: str, folder: str) -> list[Certificate]:
    files = client.list_artifacts(run, _FOLDER)
    return load_certificates(client.download_artifacts(run, file.path, folder) for file in files)


def verdict_tags(model: "Model", certificates: Iterable[Certificate], settings: Settings) -> dict[str, dict[str, str]]:
    """By each tested model's hash, as of the hour after the unit's last test."""
    history, certificates = load_history(settings.qa.history) if settings.qa.history else None, list(certificates)
    tests = [entry for entry in with_certificates(history, certificates).standing if entry.test]
    last = max((entry.end for entry in tests), key=lambda end: end.replace(tzinfo=None))
    timeline = Timeline(history, settings, certificates, zone=last.tzinfo, until=last + clock.HOUR, models=[model])
    outputs: dict[str, dict[str, None]] = {model.sha256: dict.fromkeys(model.outputs)}
    for entry in tests:
        if entry.certificate and entry.model_sha256 and entry.target:
            outputs.setdefault(entry.model_sha256, {}).update(dict.fromkeys([*entry.certificate.outputs, entry.target]))
    return {sha256: _tags(timeline, sha256, names) for sha256, names in outputs.items()}


def _tags(timeline: Timeline, sha256: str, outputs: Mapping[str, None]) -> dict[str, str]:
    tags, verdicts = {}, set()
    for output in outputs:
        verdict, name = _verdict(timeline, sha256, output), safe_name(output)
        own = [e.certificate for e in timeline.tests(output) if e.certificate and e.model_sha256 == sha256]
        in_force = timeline.certificate(timeline.periods(output, sha256)[-1]) if verdict == "pass" else None
        if certificate := in_force or next(reversed(own), None):
            tags[f"pems.verdict.{name}"] = verdict
            tags[f"pems.bias_factor.{name}"] = f"{certificate.bias_factor:.3f}"
            tags[f"pems.certificate.{name}"] = certificate.sha256
        verdicts.add(verdict)
    return tags | {"pems.verdict": next(verdict for verdict in _GRAVEST_FIRST if verdict in verdicts)}


def _verdict(timeline: Timeline, sha256: str, output: str) -> str:
    periods, calendar = timeline.periods(output), timeline.calendar(output)
    if (now := periods[-1]).model == sha256:
        overdue = calendar and any(due.overdue for due in calendar.due)
        return "pass" if not now.reason else "fail" if now.failed else "overdue" if overdue else "incomplete"
    if now.certification and any(period.model == sha256 for period in periods):
        return "replaced"
    own = [entry.test for entry in timeline.tests(output) if entry.test and entry.model_sha256 == sha256]
    if own and (counts_as_failed(own[-1]) or (now.failed and not now.certification)):
        return "fail"
    return "invalid" if own and own[-1].verdict == "invalid" else "incomplete"
