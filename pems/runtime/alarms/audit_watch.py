"""The trend of each output's error, as the service keeps it for the page and the alarm."""

from dataclasses import dataclass, field
from datetime import date, datetime, tzinfo
from typing import Any

from pems.base.json_values import to_plain
from pems.monitoring.assurance import Assurance
from pems.trend.outlook import AUDIT_TREND, chance_text
from pems.trend.watch import watch


@dataclass(frozen=True)
class AuditWatch:
    """As of `day`, by the QA history that `assurance` holds. `alarms` has each alarm's message by its key."""

    assurance: Assurance | None = None
    day: date | None = None
    page: dict[str, Any] = field(default_factory=dict)
    alarms: dict[str, str] = field(default_factory=dict)

    def renewed(self, assurance: Assurance, now: datetime, zone: tzinfo | None) -> "AuditWatch":
        """It is worked out again only for a new history or a new day."""
        if assurance is self.assurance and now.date() == self.day:
            return self
        now = now.replace(hour=23, minute=59, second=59)
        timeline, page, alarms = assurance.timeline(zone, now), {}, dict[str, str]()
        for output in timeline.outputs if timeline.audits_known else ():
            trend, findings = watch(timeline, output, now)
            if trend:
                warnings = [finding.message for finding in findings]
                page[output] = to_plain(trend) | {"chance_text": chance_text(trend.chance), "warnings": warnings}
            alarms |= {f"{AUDIT_TREND}:{output}": f"{output}: {f.message}" for f in findings if f.code == AUDIT_TREND}
        return AuditWatch(assurance, now.date(), page, alarms)
