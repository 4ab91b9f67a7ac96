"""What stands before a loopback server, since every web page on this computer can send to it.

CORS only keeps a page from reading an answer. The page can still post a form or open a WebSocket,
and it can read too once its own host name resolves to 127.0.0.1 (DNS rebinding). So such requests
are refused here, before the server sees them.
"""

import base64
import hmac
import re

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

# Any port will do, since an SSH tunnel may end at another one.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)


class WebGate:
    """Admit programs and the server's own pages; with a `password`, only those that give it."""

    def __init__(self, application: ASGIApp, password: str | None = None) -> None:
        self.application, self.password = application, password

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal and scope["type"] == "websocket":
            refusal = WebSocketClose()
        await (refusal or self.application)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if _is_foreign(scope.get("method"), headers):
            text = "This server answers only its own pages, at 127.0.0.1 or localhost."
            return PlainTextResponse(text, 403)
        if self.password and scope["path"] != "/health" and not _gives(headers, self.password):
            challenge = {"WWW-Authenticate": 'Basic realm="forehearth"'}
            return PlainTextResponse("Give the password, with any user name.", 401, challenge)
        return None


def _is_foreign(method: str | None, headers: Headers) -> bool:
    """Return whether a request comes from another site's page. A page cannot set these headers."""
    host = headers.get("host", "")
    own = f"http://{host}"
    if not _LOOPBACK.fullmatch(host) or headers.get("origin", own) != own:
        return True
    # Pictures, scripts and frames are fetched without an Origin. A followed link is no harm.
    is_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
    return headers.get("sec-fetch-site", "none") not in ("none", "same-origin") and not is_link


def _gives(headers: Headers, password: str) -> bool:
    try:
        pair = base64.b64decode(headers.get("authorization", "").removeprefix("Basic "))
    except ValueError:
        return False
    return hmac.compare_digest(pair.partition(b":")[2], password.encode())
