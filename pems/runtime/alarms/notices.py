"""Telling people of alarms, by the webhook and by e-mail."""

from collections.abc import Mapping
from typing import Any

from pems.plant_db.alarms import Alarm, notice
from pems.plant_db.ledger import Ledger, Writing
from pems.plant_db.queries import Queries
from pems.runtime.access import secret
from pems.runtime.alarms.mail import Mailer
from pems.runtime.alarms.webhook import Webhook
from pems.settings.service import ServiceSettings


class Notices:
    def __init__(self, ledger: Ledger, settings: ServiceSettings) -> None:
        token = secret(settings.webhook_token_file, "PEMS_WEBHOOK_TOKEN")
        self.webhook = Webhook(ledger, settings.webhook, token) if settings.webhook else None
        self.email = Mailer(ledger, settings.email) if settings.email else None
        self._senders = [sender for sender in (self.webhook, self.email) if sender]
        self._repeats = settings.webhook_repeats

    def start(self) -> None:
        for sender in self._senders:
            sender.start()

    def stop(self) -> None:
        for sender in self._senders:
            sender.stop()

    def tell(self, writing: Writing, event: str, alarm: Alarm) -> None:
        """Part of the transaction that records the change."""
        if self.webhook and (self._repeats or not alarm.repeat):
            site = Queries(writing.connection).setups[-1].body["site"]
            writing.execute("INSERT INTO outbox VALUES (?, ?)", (writing.seq, notice(event, alarm, site)))
        writing.once_durable += [sender.wake for sender in self._senders]

    def send_unrecorded(self, alarm: Alarm, site: Mapping[str, Any]) -> None:
        """For when the database cannot be written."""
        if self.webhook:
            self.webhook.send_unrecorded(notice("raised", alarm, site))
        if self.email:
            self.email.send_unrecorded(alarm)
