"""Posting alarms to a webhook, in order, until it takes them."""

import http.client
import json
import urllib.error
import urllib.request
from collections import deque
from contextlib import suppress
from urllib.parse import urlsplit

from pems.plant_db.alarms import log
from pems.plant_db.ledger import Ledger, StorageError
from pems.runtime.access import is_loopback
from pems.runtime.alarms.sender import TIMEOUT_SECONDS, Sender

_FIRST_WAIT, _LONGEST_WAIT = 0.5, 300
# The receiver will never take this very body, and later alarms must not wait behind it.
_REFUSALS, _TRIES_IF_REFUSED = (400, 413, 422), 3


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would drop the body, and hand the token to another host."""

    def redirect_request(self, *_: object) -> None:
        return None


class Webhook(Sender):
    """What is still to be sent is in the database, so it outlasts a restart. A notice may arrive twice."""

    def __init__(self, ledger: Ledger, url: str, token: str | None) -> None:
        self._ledger, self._url = ledger, url
        self._headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        proxies = urllib.request.ProxyHandler({} if is_loopback(urlsplit(url).hostname or "") else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)
        self._unrecorded: deque[str] = deque(maxlen=100)
        self._sent = 0
        super().__init__("webhook")

    def send_unrecorded(self, body: str) -> None:
        """For when the database cannot be written."""
        self._unrecorded.append(body)
        self.wake()

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._woken.clear()
            try:
                if not self._send_next():
                    self._sleep()
            except Exception:
                log.exception("Alarms could not be read for the webhook.")
                self._stopping.wait(60)

    def _send_next(self) -> bool:
        if self._unrecorded:
            self._deliver(self._unrecorded.popleft())
            return True
        with self._ledger.lock:
            query = "SELECT seq, body FROM outbox WHERE seq > ? ORDER BY seq LIMIT 1"
            row = self._ledger.connection.execute(query, (self._sent,)).fetchone()
        if row and self._deliver(json.dumps({"id": row[0], **json.loads(row[1])})):
            self._sent = row[0]
            with suppress(StorageError), self._ledger.writing() as writing:
                writing.execute("DELETE FROM outbox WHERE seq <= ?", (self._sent,))
        return bool(row)

    def _deliver(self, body: str) -> bool:
        """False if the service stops first."""
        wait, refusals = _FIRST_WAIT, 0
        while True:
            try:
                request = urllib.request.Request(self._url, body.encode(), self._headers)
                self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
            except urllib.error.HTTPError as error:
                self.failure, refusals = f"it answered {error.code}", refusals + (error.code in _REFUSALS)
                error.close()
            except (OSError, ValueError, http.client.HTTPException) as error:
                # Only the kind of error: its words may quote the address, which is often a secret.
                self.failure = type(getattr(error, "reason", error)).__name__
            else:
                self.failure = None
                return True
            if refusals == _TRIES_IF_REFUSED:
                log.error("The webhook refuses an alarm (%s), which will not be sent again.", self.failure)
                return True
            log.warning("The webhook did not take an alarm (%s). Trying again in %g s.", self.failure, wait)
            if self._stopping.wait(wait):
                return False
            wait = min(2 * wait, _LONGEST_WAIT)
