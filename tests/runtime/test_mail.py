"""Alarms by e-mail, to an SMTP server on loopback."""

import email
import email.policy
import ipaddress
import ssl
import time
from contextlib import ExitStack

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from cryptography import x509

import pems
from pems.plant_db.ledger import StorageError
from pems.runtime import verify_database
from pems.runtime.alarms import mail

TO = ["shift@plant.example", "environment@plant.example"]


class Mailbox:
    def __init__(self):
        self.messages, self.recipients, self.refusing, self.refused = [], [], False, 0
        self.put_off = []

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.put_off:
            self.put_off.remove(address)
            return "451 Greylisted"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        if self.refusing:
            self.refused += 1
            return "451 Try again later"
        self.recipients = envelope.rcpt_tos
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@pytest.fixture
def listen(free_port, monkeypatch):
    """Starts the server, and gives its mailbox and the service's settings for it."""
    for name, seconds in (("_GATHER_SECONDS", 0.02), ("_LEAST_GAP_SECONDS", 0), ("_FIRST_WAIT", 0.02)):
        monkeypatch.setattr(mail, name, seconds)
    with ExitStack() as stack:

        def begin(stated=(), **options):
            server = Controller(box := Mailbox(), "127.0.0.1", free_port, server_hostname="localhost", **options)
            server.start()
            stack.callback(server.stop)
            usual = {"host": "127.0.0.1", "port": free_port, "security": "none", "sender": "pems@plant.example"}
            return box, {"email": usual | {"to": TO} | dict(stated)}

        yield begin


def test_a_flood_is_one_message_and_its_repeats_wait_for_news(unit, open_service, listen, eventually):
    box, settings = listen()
    day = unit.later.loc["2025-03-19"].copy()
    day.iloc[::10, day.columns.get_loc("AirTemp")] = 130.0
    with open_service(service=settings, site={"unit": "Kessel Süd\nBcc: x@plant.example"}) as service:
        service.record_table(day.iloc[:200])
        (first,) = eventually(lambda: box.messages)
        assert box.recipients == TO
        assert first["Subject"].startswith("Simulated plant, Kessel Süd Bcc: x@plant.example: medium alarm: Outside")
        assert "the latest of 20 since 2025-03-19 00:00" in first.get_content()

        service.record_table(day.iloc[200:300])
        service.set_alarm("sensor_advisory:Air", "Too slight to be mailed.")
        time.sleep(0.3)
        assert len(box.messages) == 1
        service.set_alarm("no_data", "No sample has arrived.")
        second = eventually(lambda: box.messages[1:])[0]
        assert second["Subject"].endswith("high alarm (and 1 more): No sample has arrived.")
        assert "the latest of 10 since 2025-03-19 03:20" in second.get_content()
        assert "slight" not in second.get_content()
    assert verify_database(service.path).verdict == "pass"


def test_an_alarm_outlasts_a_refusing_server_and_a_restart_and_is_not_mailed_again(open_service, listen, eventually):
    box, settings = listen()
    with open_service() as service:
        service.set_alarm("output_failed", "From before there was e-mail.")
    box.refusing = True
    with open_service(service=settings) as service:
        service.set_alarm("disk_low", "The disk fills.")
        eventually(lambda: box.refused > 1)
        assert service.notices.email.failure == "SMTPDataError 451"
    box.refusing = False
    with open_service(service=settings) as service:
        eventually(lambda: box.messages)
    with open_service(service=settings) as service:
        service.set_alarm("no_data", "Silence.")
        eventually(lambda: box.messages[1:])
    assert [message["Subject"].partition(": ")[2] for message in box.messages] == [
        "medium alarm: The disk fills.",
        "high alarm: Silence.",
    ]


@pytest.mark.filterwarnings("ignore:Session.login_data")
def test_the_password_goes_only_to_a_server_whose_certificate_is_trusted(
    open_service, listen, eventually, key_pair, monkeypatch, caplog
):
    certificate, key = key_pair("smtp", x509.IPAddress(ipaddress.ip_address("127.0.0.1")))
    context, logins = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), []
    context.load_cert_chain(certificate, key)
    monkeypatch.setenv("PEMS_SMTP_PASSWORD", "secret-word")
    box, settings = listen(
        {"security": "starttls", "user": "pems"},
        tls_context=context,
        auth_required=True,
        authenticator=lambda *given: logins.append(tuple(given[-1])) or AuthResult(success=True),
    )
    with open_service(service=settings) as service:
        service.set_alarm("no_data", "Silence.")
        assert eventually(lambda: service.notices.email.failure) == "SSLCertVerificationError"
        assert not logins
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        eventually(lambda: box.messages)
    assert logins == [(b"pems", b"secret-word")]
    assert not any("secret-word" in record.message for record in caplog.records if record.name == "pems.serve")
    with pytest.raises(pems.InputError, match="unprotected"):
        pems.load_settings(service={"email": settings["email"] | {"security": "none"}})


def test_an_address_that_is_put_off_is_tried_again_alone(open_service, listen, eventually):
    box, settings = listen()
    box.put_off = [TO[1]] * 2
    with open_service(service=settings) as service:
        service.set_alarm("no_data", "Silence.")
        eventually(lambda: len(box.messages) == 2 and not service.notices.email.failure)
    assert box.recipients == TO[1:] and box.messages[0]["Message-ID"] == box.messages[1]["Message-ID"]


def test_a_full_disk_is_mailed_though_it_cannot_be_recorded(unit, open_service, listen, eventually):
    box, settings = listen()
    with open_service(service=settings) as service:
        with service.ledger.lock:
            service.ledger.connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(StorageError):
            service.record_table(unit.later)
        assert "Nothing can be recorded" in eventually(lambda: box.messages)[0]["Subject"]
