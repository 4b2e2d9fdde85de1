"""E-mail about alarms. One message tells of all that were raised since the last, so a flood is one message."""

import math
import smtplib
import ssl
import time
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from typing import Any

from pems.base import clock
from pems.plant_db.alarms import Alarm, AlarmGroup, alarm_groups, log, site_name
from pems.plant_db.ledger import Ledger, StorageError
from pems.plant_db.queries import Queries
from pems.runtime.access import secret
from pems.runtime.alarms.sender import TIMEOUT_SECONDS, Sender
from pems.settings.service import PRIORITIES, Email

# Alarms with one cause come within moments of each other.
_GATHER_SECONDS = 5.0
_LEAST_GAP_SECONDS, _REPEAT_SECONDS = 60.0, 3600.0
_FIRST_WAIT, _LONGEST_WAIT = 5.0, 300.0
_MOST_OWED = 100


class Mailer(Sender):
    """The record `mailed` names the last alarm told, so a restart loses none. One may be told twice."""

    def __init__(self, ledger: Ledger, settings: Email) -> None:
        self._ledger, self._settings = ledger, settings
        self._password = secret(settings.password_file, "PEMS_SMTP_PASSWORD")
        self._priorities = PRIORITIES[: PRIORITIES.index(settings.least_priority) + 1]
        self._unrecorded: Alarm | None = None
        self._mailed: dict[str, float] = {}
        # Messages that the server put off for some of their addresses, and the record to make once it has them all.
        self._owed: deque[tuple[EmailMessage, list[str]]] = deque()
        self._unnoted: tuple[int, list[str]] | None = None
        super().__init__("mail")
        with ledger.writing() as writing:
            last = Queries(writing.connection).latest("mailed")
            self._told = last.at if last else writing.seq
            if not last:
                writing.record("mailed", self._told, {"groups": []})

    def send_unrecorded(self, alarm: Alarm) -> None:
        """For when the database cannot be written."""
        self._unrecorded = alarm
        self.wake()

    def _run(self) -> None:
        wait = _FIRST_WAIT
        while not self._stopping.wait(_GATHER_SECONDS):
            self._woken.clear()
            try:
                self._send_what_is_owed()
                held = self._send_what_is_due()
                self._note_what_is_sent()
            except Exception as error:
                # Only the kind of error and its code: a server's words may quote the login.
                self.failure = f"{type(error).__name__} {getattr(error, 'smtp_code', '')}".strip()
                log.warning("The mail server did not take an alarm (%s). Trying again in %g s.", self.failure, wait)
                self._stopping.wait(wait)
                wait = min(2 * wait, _LONGEST_WAIT)
            else:
                self._sleep(min(wait, held or wait) if self._owed else held)
                wait = min(2 * wait, _LONGEST_WAIT) if self._owed else _FIRST_WAIT

    def _send_what_is_owed(self) -> None:
        for _ in range(len(self._owed)):
            self._send(*self._owed[0])
            self._owed.popleft()

    def _note_what_is_sent(self) -> None:
        if self._unnoted and not self._owed:
            with suppress(StorageError), self._ledger.writing() as writing:
                writing.record("mailed", self._unnoted[0], {"groups": self._unnoted[1]})
            self._unnoted = None

    def _send_what_is_due(self) -> float | None:
        """Gives the seconds for which it holds alarms back, if it does."""
        with self._ledger.lock:
            queries, lost = Queries(self._ledger.connection), self._unrecorded
            groups, site = alarm_groups(queries, after=self._told), queries.setups[-1].body["site"]
        through = max((group.through for group in groups), default=self._told)
        groups = [AlarmGroup.of(lost), *groups] if lost else groups
        if not (groups := [group for group in groups if group.priority in self._priorities]):
            return None
        due = max(
            min(self._mailed.get(group.group, -math.inf) for group in groups) + _REPEAT_SECONDS,
            max(self._mailed.values(), default=-math.inf) + _LEAST_GAP_SECONDS,
        )
        if (held := due - time.monotonic()) > 0:
            return held
        self._send(_message(groups, site, self._settings))
        self._mailed |= dict.fromkeys((group.group for group in groups), time.monotonic())
        self._told, self._unrecorded = through, None if self._unrecorded is lost else self._unrecorded
        self._unnoted = through, [group.group for group in groups]
        return None

    def _send(self, message: EmailMessage, again_to: list[str] | None = None) -> None:
        stated = self._settings
        port = stated.port or {"starttls": 587, "tls": 465, "none": 25}[stated.security]
        options: dict[str, Any] = {"local_hostname": stated.sender.rpartition("@")[2], "timeout": TIMEOUT_SECONDS}
        if stated.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(stated.host, port, context=ssl.create_default_context(), **options)
        else:
            server = smtplib.SMTP(stated.host, port, **options)
        with closing(server):
            if stated.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if stated.user:
                server.login(stated.user, self._password or "")
            try:
                refused = server.send_message(message, to_addrs=again_to)
            except smtplib.SMTPRecipientsRefused as error:
                if not again_to:
                    raise
                refused = error.recipients
            with suppress(OSError):
                server.quit()
        self.failure = f"it refused {', '.join(refused)}" if refused else None
        if later := [address for address, (code, _) in refused.items() if 400 <= code < 500]:
            self._owed.append((message, later))
            if not again_to and len(self._owed) > _MOST_OWED:
                self._owed.popleft()
        if refused:
            log.error("The mail server took an alarm for some addresses only: %s.", self.failure)


def _message(groups: Sequence[AlarmGroup], site: Mapping[str, Any], settings: Email) -> EmailMessage:
    first, message = groups[0], EmailMessage()
    more = f" (and {len(groups) - 1} more)" if len(groups) > 1 else ""
    subject = f"{site_name(site)}: {first.priority} alarm{more}: {first.latest.message}"
    message["Subject"] = " ".join(subject.split())[:200]
    message["From"], message["To"] = settings.sender, ", ".join(settings.to)
    message["Date"], message["Message-ID"] = formatdate(localtime=True), make_msgid(domain="pems.invalid")
    message["Auto-Submitted"] = "auto-generated"
    message.set_content("\n\n".join(map(_paragraph, groups)), cte="quoted-printable")
    return message


def _paragraph(group: AlarmGroup) -> str:
    alarm = group.latest
    lines = [f"{group.priority.upper()}: {alarm.message}", f"Since {clock.show(alarm.started)}, and still active."]
    if alarm.ended:
        lines[1] = f"From {clock.show(alarm.started)} to {clock.show(alarm.ended)}."
    if group.count > 1:
        lines.append(f"This is the latest of {group.count:,} since {clock.show(group.since)}.")
    if alarm.acknowledged:
        lines.append(f"Acknowledged by {alarm.acknowledged_by}.")
    return "\n".join(lines)
