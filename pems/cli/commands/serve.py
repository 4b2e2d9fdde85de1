"""`pems serve`"""

from dataclasses import replace
from pathlib import Path

from pems.base.errors import count
from pems.cli.command import Outcome, command
from pems.cli.flags import HISTORY, TIMES, CertificateFiles, Flag, ModelFile
from pems.reports.render.document import Paragraph
from pems.settings import Settings

SERVICE = (
    Flag("service.db", "The plant database, made if it is not there. Default: plant.db", Path, "FILE"),
    Flag("service.port", "Default: 8016. With 0, any free port.", int, "N"),
    Flag(
        "service.host",
        "The address to listen on. Any but loopback (the default) needs tokens or users.",
        str,
        "ADDRESS",
    ),
    Flag("service.interval", "The step at which to poll, or at which samples are sent.", str, "TIME"),
)
_CLOCK = [replace(flag, panel=None) for flag in TIMES if flag.key in ("data.timezone", "data.clock")]


@command(SERVICE, HISTORY, _CLOCK)
def serve(model: ModelFile, settings: Settings, config: Path | None, certificate: CertificateFiles = None) -> Outcome:
    """Run the plant's service: record samples, predict, evaluate each day, raise alarms, and show the page."""
    from pems.api import serving
    from pems.runtime import startup

    with startup.logging_to_stderr():
        served = serving.serve(model, certificate, settings, config=config)
    return Outcome(
        {"db": served.db, "samples": served.samples},
        [Paragraph(f"Recorded {count(served.samples, 'sample')} in {served.db}.")],
    )
