"""A session with an OPC UA server, for callers that wait for each answer."""

import asyncio
import logging
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies as policies
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import get_name_and_doc

from ....catalog.historian import PASSWORD, Historian, historian_password
from .driver import HistorianError, OutageError
from .opc_ua_certificates import checked_server_certificate, client_identity

T = TypeVar("T")

_PORT = 4840
_CLOSING_S = 2.0
_NODES_PER_REQUEST = 200
_MODES = {
    "encrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "sign": ua.MessageSecurityMode.Sign,
    "none": ua.MessageSecurityMode.None_,
}
# The strongest first. The standard has withdrawn the older ones, which rest on SHA-1.
_POLICIES = (
    policies.SecurityPolicyAes256Sha256RsaPss,
    policies.SecurityPolicyBasic256Sha256,
    policies.SecurityPolicyAes128Sha256RsaOaep,
)
# How the names of status codes begin that asking again does not change.
_NO_ACCESS = ("BadUser", "BadIdentity", "BadNotReadable")
_NO_TRUST = ("BadCertificate", "BadSecurity", "BadApplicationSignature")
NO_HISTORY = (
    "BadNodeId",
    "BadAttributeId",
    "BadHistoryOperation",
    "BadNotImplemented",
    "BadNotSupported",
    "BadServiceUnsupported",
)
_NO_WAY = (*NO_HISTORY, "BadTimestamp", "BadInvalid", "BadTcpEndpointUrl")


def status_name(code: int) -> str:
    """Return a status code's name, as in `BadSensorFailure`. Its lower half holds only flags."""
    return get_name_and_doc(code & 0xFFFF0000)[0]


class StatusError(HistorianError):
    """A request that the server answered with a bad status code."""

    status = ""


class PassingStatusError(StatusError, OutageError):
    """One whose cause may pass."""


class _CarefulClient(Client):
    async def activate_session(self, *args: Any, **kwargs: Any) -> ua.ActivateSessionResult:
        # Only now has the server said, under its signature, how it wants the password.
        wanted = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
        only_signed = self.security_policy.Mode == _MODES["sign"]
        if only_signed and kwargs.get("password") and wanted == policies.SecurityPolicyNone.URI:
            raise HistorianError(
                "The OPC UA server wants the password unencrypted, so it was not sent. Set "
                'security = "encrypt" under [historian].'
            )
        return await super().activate_session(*args, **kwargs)


class UaConnection:
    """asyncua's client, on an event loop in a thread of its own. Every failure has a remedy."""

    def __init__(self, settings: Historian, folder: Path) -> None:
        """Connect and log in."""
        self._settings, self._folder = settings, folder
        self.timeout_s = settings.timeout_s
        parts = urlsplit(settings.url)
        self._host, self._user = parts.hostname or "", unquote(parts.username or "")
        address = parts.netloc.rpartition("@")[2] + ("" if parts.port else f":{_PORT}")
        self.url = parts._replace(netloc=address).geturl()
        self._security = settings.security or (
            "encrypt" if settings.server_certificate or settings.certificate else "none"
        )
        self._password = historian_password() if self._user else None
        if self._password and self._security == "none" and not settings.security:
            raise HistorianError(
                f"The password for {self.url} was not sent, since the connection would not be "
                'protected. Set security = "encrypt" under [historian] in the plant file, or '
                '"none" to send it all the same.'
            )
        self._own_certificate: Path | None = None
        _quiet_library()
        self._client = self._new_client()
        self._loop = asyncio.new_event_loop()
        # Whatever fails in the background also fails the next request, which reports it.
        self._loop.set_exception_handler(lambda *_: None)
        self._thread = Thread(target=self._run_loop, name="forehearth-opc-ua", daemon=True)
        self._thread.start()
        try:
            self._log_in()
            self._read_capabilities()
        except BaseException:
            self.close()
            raise

    def browse(self, parameters: ua.BrowseParameters) -> list[ua.BrowseResult]:
        """Call the Browse service."""
        return self._wait(self._client.uaclient.browse(parameters))

    def browse_next(self, point: bytes) -> ua.BrowseResult:
        """Call the BrowseNext service."""
        parameters = ua.BrowseNextParameters(False, [point])
        return self._wait(self._client.uaclient.browse_next(parameters))[0]

    def history_read(self, parameters: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        """Call the HistoryRead service."""
        return self._wait(self._client.uaclient.history_read(parameters))

    def attributes(self, nodes: Sequence[ua.NodeId], attribute: AttributeIds) -> list[Any]:
        """Return one attribute of each node, or None where it has none."""
        found = []
        for some in self.batches(nodes, "Read"):
            found += self._wait(self._client.uaclient.read_attributes(list(some), attribute))
        return [item.Value.Value if item.Value else None for item in found]

    def batches(self, items: Sequence[T], service: str) -> Iterator[Sequence[T]]:
        """Yield as many items at a time as the server takes in a request to this service."""
        size = min(self._limits.get(service) or _NODES_PER_REQUEST, _NODES_PER_REQUEST)
        return (items[first : first + size] for first in range(0, len(items), size))

    def failure(self, code: int, subject: str = "") -> StatusError:
        """Return the error for a bad status code. `subject` says what was asked for."""
        status, kind = status_name(code), StatusError
        if status.startswith(_NO_ACCESS):
            remedy = (
                f"Check the password in {PASSWORD}, and that {self._user!r} may read history."
                if self._user
                else f"Give a user, as in opc.tcp://reader@host, and the password in {PASSWORD}."
            )
        elif status.startswith(_NO_TRUST):
            remedy = (
                f"Have its administrator trust the client certificate {self._own_certificate}."
                if self._own_certificate
                else 'Set security = "encrypt" under [historian].'
            )
        elif status.startswith(_NO_WAY):
            remedy = "Check that it offers raw history by source time (OPC UA Historical Access)."
        else:
            kind, remedy = PassingStatusError, "If that lasts, see the server's log."
        error = kind(f"{self.url} answered {status}{subject and f' for {subject}'}. {remedy}")
        error.status = status
        return error

    def close(self) -> None:
        """Log out if the server still answers, and end the thread."""
        with suppress(Exception):
            asyncio.run_coroutine_threadsafe(self._leave(), self._loop).result(2 * _CLOSING_S)
        with suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(_CLOSING_S)

    def _new_client(self) -> Client:
        # The library drops the connection if its own keep-alive waits longer than this.
        patience_s = max(self.timeout_s, 30)
        client = _CarefulClient(self.url, self.timeout_s, watchdog_intervall=patience_s)
        client.name = client.description = "forehearth"
        client.application_uri = client.product_uri = "urn:forehearth"
        # Servers have few sessions, and that of a killed process is held for so long.
        client.session_timeout = round(3000 * patience_s)
        if self._user:
            client.set_user(self._user)
        if self._password:
            client.set_password(self._password)
        return client

    def _log_in(self) -> None:
        client, mode = self._client, _MODES[self._security]
        endpoints = self._wait(client.connect_and_get_server_endpoints(), requests=4)
        offered = {(item.SecurityMode, item.SecurityPolicyUri): item for item in endpoints}
        known = [policies.SecurityPolicyNone] if self._security == "none" else _POLICIES
        policy = next((item for item in known if (mode, item.URI) in offered), None)
        if policy is None:
            raise self._not_offered(endpoints)
        if self._security != "none":
            chain = offered[mode, policy.URI].ServerCertificate or b""
            theirs = checked_server_certificate(chain, self._host, self._settings, self._folder)
            ours = client_identity(self._settings, self._folder)
            client.application_uri, self._own_certificate = ours.uri, ours.path
            self._wait(client.set_security(policy, ours.certificate, ours.key, None, theirs, mode))
        self._wait(client.connect(), requests=5)

    def _not_offered(self, endpoints: list[ua.EndpointDescription]) -> HistorianError:
        usable = {policies.SecurityPolicyNone.URI, *(policy.URI for policy in _POLICIES)}
        modes = {item.SecurityMode for item in endpoints if item.SecurityPolicyUri in usable}
        others = [name for name, mode in _MODES.items() if mode in modes]
        remedy = f'set security = "{others[0]}" under [historian], or ' if others else ""
        return HistorianError(
            f'{self.url} does not offer security = "{self._security}" with a current policy. To '
            f"connect, {remedy}have the policy Basic256Sha256 turned on there."
        )

    def _read_capabilities(self) -> None:
        services = ("Read", "Browse", "HistoryReadData")
        names = [
            *(f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{name}" for name in services),
            "HistoryServerCapabilities_MaxReturnDataValues",
            "Server_NamespaceArray",
        ]
        self._limits: dict[str, int | None] = {"Read": 1}
        nodes = [ua.NodeId(getattr(ObjectIds, name)) for name in names]
        *limits, most_values, namespaces = self.attributes(nodes, AttributeIds.Value)
        self._limits = dict(zip(services, limits, strict=True))
        self.most_values: int | None = most_values or None
        """The most values that the server says it gives of a node at once."""
        self.namespaces: list[str] = namespaces or []

    def _wait(self, work: Coroutine[Any, Any, T], requests: int = 1) -> T:
        """Return what a call of the library gives, which times out each request by itself."""
        if self._loop.is_closed():
            work.close()
            raise OutageError(f"The connection to {self.url} was closed.")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(requests * self.timeout_s + _CLOSING_S)
        except HistorianError:
            raise
        except ua.UaStatusCodeError as error:
            raise self.failure(error.code) from None
        except TimeoutError:
            raise OutageError(
                f"{self.url} gave no answer within {self.timeout_s:g} s. Check the server, or "
                "raise timeout_s under [historian]."
            ) from None
        except Exception as error:
            # The library has no one kind of error for a broken or garbled connection.
            cause = str(error).rstrip(".") or type(error).__name__
            raise OutageError(
                f"The connection to {self.url} failed: {cause}. Check the address, the network "
                "and the server."
            ) from None
        finally:
            future.cancel()

    def _run_loop(self) -> None:
        self._loop.run_forever()
        self._loop.close()

    async def _leave(self) -> None:
        protocol = self._client.uaclient.protocol
        with suppress(Exception):
            await asyncio.wait_for(self._client.disconnect(), _CLOSING_S)
        if protocol and protocol.transport:
            protocol.transport.abort()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, asyncio.sleep(0), return_exceptions=True)


def _quiet_library() -> None:
    """Silence asyncua's log unless the user has set its level, and keep passwords out of it."""
    if not (library := logging.getLogger("asyncua")).level:
        library.setLevel(logging.CRITICAL + 1)
    # This one logs whole requests at the level DEBUG.
    requests = logging.getLogger("asyncua.client.ua_client.UASocketProtocol")
    requests.setLevel(max(library.level, logging.INFO))
