"""What a web page, or another user of the computer, gets from the servers that we start."""

import asyncio
import base64
import os
import signal
import urllib.request

import httpx
import pytest
from prefect.settings import temporary_settings
from starlette.responses import PlainTextResponse

from forehearth.catalog.environment import chosen_password, set_defaults
from forehearth.flows.services.gate import WebGate
from forehearth.flows.services.prefect_client import ServiceError, prefect_at
from forehearth.flows.services.tether import free_port
from forehearth.tasks import InputError

from support.pipeline import COMMAND, started, wait_for

OWN = "127.0.0.1:4200"
LINK = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}


def answer(kind, headers, password=None):
    """Return the status that the gate, or the server behind it, gives to a request."""
    sent, pairs = [], [(k.encode(), v.encode()) for k, v in ({"host": OWN} | headers).items()]
    scope = {"type": "websocket"} if kind == "websocket" else {"type": "http", "method": kind}

    async def send(message):
        sent.append(message)

    async def server(scope, receive, send):
        await PlainTextResponse("served")({"type": "http"}, receive, send)

    asyncio.run(WebGate(server, password)(scope | {"path": "/api", "headers": pairs}, None, send))
    return 403 if sent[0]["type"] == "websocket.close" else sent[0]["status"]


@pytest.mark.parametrize("kind", ["GET", "POST", "OPTIONS", "websocket"])
@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"origin": f"http://{OWN}", "sec-fetch-site": "same-origin"}, 200),
        ({"host": "localhost:9000", "origin": "http://localhost:9000"}, 200),
        ({"origin": "https://page.example"}, 403),
        ({"origin": "null"}, 403),
        ({"origin": "http://127.0.0.1:8888"}, 403),
        ({"host": "page.example:4200", "origin": "http://page.example:4200"}, 403),
        ({"host": "127.0.0.1.page.example"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "iframe"}, 403),
        ({"sec-fetch-site": "same-site", "sec-fetch-dest": "script"}, 403),
    ],
)
def test_only_programs_and_the_servers_own_pages_pass(kind, headers, status):
    assert answer(kind, headers) == status


def test_a_link_from_another_page_may_be_followed_but_a_form_not_sent():
    assert (answer("GET", LINK), answer("POST", LINK)) == (200, 403)


@pytest.mark.parametrize(
    ("given", "status"), [(b"me:a:b", 200), (b":a:b", 200), (b"me:a", 401), (b"\xff", 401)]
)
def test_the_password_goes_with_any_user_name(given, status):
    header = {"authorization": f"Basic {base64.b64encode(given).decode()}"}
    assert answer("GET", header, "a:b") == status
    assert answer("GET", {}, "a:b") == answer("GET", {"authorization": "Basic é"}, "a:b") == 401


def test_a_password_that_prefect_would_choke_on_is_refused(monkeypatch):
    monkeypatch.setenv("FOREHEARTH_PASSWORD", "sésame")
    with pytest.raises(InputError, match="FOREHEARTH_PASSWORD holds") as refusal:
        chosen_password()
    assert "sésame" not in str(refusal.value)


def test_the_server_of_one_run_wants_its_secret_and_no_foreign_origin(prefect_api):
    secret = base64.b64encode(os.environ["PREFECT_API_AUTH_STRING"].encode()).decode()
    known, url = {"Authorization": f"Basic {secret}"}, f"{prefect_api}/flows/count"
    assert httpx.post(url).status_code == 401
    assert httpx.post(url, headers=known).status_code == 200
    assert httpx.post(url, headers=known | {"Origin": "https://page.example"}).status_code == 403


@pytest.mark.parametrize(
    ("password", "words"), [(None, "wants credentials"), ("sesame", "refuses the credentials")]
)
def test_missing_or_wrong_credentials_are_named(prefect_api, password, words):
    with (
        temporary_settings({"api.auth_string": None}),
        pytest.raises(ServiceError, match=f"{words}.*PREFECT_API_AUTH_STRING") as refusal,
        prefect_at(prefect_api, password),
    ):
        pass
    assert "sesame" not in str(refusal.value) and os.environ["PREFECT_API_AUTH_STRING"] != "sesame"


def test_an_address_that_is_not_the_api_is_named(prefect_api):
    with pytest.raises(ServiceError, match="ends in /api"):
        prefect_at(prefect_api.removesuffix("/api"), None).__enter__()


def test_ui_wants_the_password_and_no_foreign_origin(finished, tmp_path):
    port, log = free_port(), tmp_path / "log"
    command = [*COMMAND, "ui", "-w", finished, "--port", port]
    url = f"http://127.0.0.1:{port}/api/2.0/mlflow/experiments/get?experiment_id=0"
    with started(command, log, {"FOREHEARTH_PASSWORD": "sesame"}) as ui:
        wait_for(lambda: "MLflow is at" in log.read_text() or ui.poll(), "the address")
        assert httpx.get(url).status_code == 401
        assert httpx.get(url, auth=("me", "sesame")).status_code == 200
        # MLflow itself would let any other server on this computer send its pages.
        foreign = {"Origin": "http://localhost:8888"}
        assert httpx.get(url, auth=("me", "sesame"), headers=foreign).status_code == 403
        assert not [p for p in ui.children(recursive=True) if "sesame" in " ".join(p.cmdline())]
        ui.send_signal(signal.SIGINT)
        assert ui.wait(timeout=60) == 0
    assert "Warning" not in log.read_text()


@pytest.mark.parametrize(
    ("given", "exempt"),
    [
        ({}, set()),
        ({"NO_PROXY": "historian"}, {"historian"}),
        ({"no_proxy": "historian, other"}, {"historian", "other"}),
        ({"NO_PROXY": "*"}, {"historian", "other"}),
    ],
)
def test_loopback_joins_what_the_user_keeps_from_the_proxy(monkeypatch, given, exempt):
    monkeypatch.setattr(os, "environ", {"HTTP_PROXY": "http://proxy.example"} | given)
    set_defaults()
    hosts = {"127.0.0.1", "localhost", "historian", "other"}
    passed = set(filter(urllib.request.proxy_bypass_environment, hosts))
    assert passed == {"127.0.0.1", "localhost", *exempt}
    assert os.environ["NO_PROXY"] == os.environ.get("no_proxy", "*")
