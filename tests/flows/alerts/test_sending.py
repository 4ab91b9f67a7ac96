"""Messages to loopback servers: the test, secrets, users' text, and each event once."""

import email.policy
import logging
from socketserver import StreamRequestHandler, TCPServer

from forehearth.flows.alerts.events import Event, failure_events
from forehearth.flows.alerts.outbox import tell
from forehearth.flows.alerts.sending import send
from forehearth.flows.services.tether import free_port
from forehearth.storage.results.journal import Failure


class Mail(StreamRequestHandler):
    """As much of SMTP as it takes to accept a mail."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                content = b"".join(iter(self.rfile.readline, b".\r\n"))
                self.server.mail = email.message_from_bytes(content, policy=email.policy.default)
            self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")


def told(root, *keys, whole=True):
    return tell(root, "line", {"topic": [Event(k, "news", f"<{k}>") for k in keys]}, whole=whole)


def test_it_is_off_until_configured(command, tmp_path):
    assert "FOREHEARTH_NOTIFY is not set" in command("notify", status=2)
    assert told(tmp_path, "a") == [] and not list(tmp_path.iterdir())


def test_the_command_sends_a_test_and_shows_no_secret(command, webhook, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    printed = command("notify")
    assert "This is a test" in webhook.taken()[0]["message"]
    webhook.status = 403
    printed += command("notify", status=1)
    assert "status 403" in printed
    closed = f"json://me:sesame@127.0.0.1:{free_port()}/sesame"
    monkeypatch.setenv("FOREHEARTH_NOTIFY", f"{closed} sesame://sesame")
    printed += command("notify", status=2)
    assert "could not be reached" in printed and "Address 2 of FOREHEARTH_NOTIFY is not" in printed
    assert "sesame" not in printed + caplog.text


def test_users_text_stays_text_in_a_mail(serve, monkeypatch):
    server = serve(TCPServer(("127.0.0.1", 0), Mail))
    address = f"mailto://127.0.0.1:{server.server_address[1]}?from=a@example.com&to=b@example.com"
    monkeypatch.setenv("FOREHEARTH_NOTIFY", f"{address}&format=html")
    send(1, "Żar\nBcc: c@example.com", ["<b>Z1</b> @everyone \udcff"])
    assert server.mail["Subject"] == "Żar Bcc: c@example.com" and "Bcc" not in server.mail
    page = server.mail.get_body(["html"]).get_content()
    assert "&lt;b&gt;Z1" in page and "<b>" not in page and "@everyone" not in page


def test_an_event_is_told_once_and_again_when_it_comes_back(webhook, tmp_path):
    def news(*keys, **options):
        assert told(tmp_path, *keys, **options) == []
        return [key for m in webhook.taken() for key in "ab" if f"<{key}>" in m["message"]]

    assert [news("a"), news("a"), news("a", "b"), news("b")] == [["a"], [], ["b"], []]
    assert news("a", whole=False) == ["a"]
    assert news("a", "b") == []  # The run that was cut short said nothing about b.
    (tmp_path / "alerts.json").write_text("{")
    assert news("a") == ["a"]


def test_a_failure_is_new_by_its_cause_and_not_by_its_figures():
    texts = ["No answer from port 4200.", "No answer from port 51234.", "No inbox."]
    first, second, third = (e.key for e in failure_events(Failure("run", t) for t in texts))
    assert first == second != third


def test_an_unsent_message_waits_for_its_address_even_if_the_event_clears(
    webhook, second_webhook, tmp_path
):
    second_webhook.status = 500
    for keys in (["a"], []):
        (warning,) = told(tmp_path, *keys)
        assert "Address 2" in warning and "sesame" not in warning
    assert b"sesame" not in (tmp_path / "alerts.json").read_bytes()
    second_webhook.status = 200
    assert told(tmp_path) == told(tmp_path) == []
    (at_once,), (late,) = webhook.taken(), second_webhook.taken()
    assert at_once["message"].startswith("<a>") and "<a>" in late["message"]
    assert late["message"].startswith("Held over")
