"""Lets through only the requests of the person who started the server."""

from __future__ import annotations

import re
import secrets

from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

# Any port, since an ssh tunnel may use another.
LOOPBACK_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")


class Guard:
    """`ticket` stands in for the token once. It is for a browser's command line, which other users can read."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app
        self.token = secrets.token_urlsafe(24)
        self.ticket: str | None = secrets.token_urlsafe(24)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._answer(HTTPConnection(scope)) or self.app)(scope, receive, send)

    def _answer(self, request: HTTPConnection) -> Response | None:
        host, query = request.headers.get("host", ""), request.query_params
        if not LOOPBACK_HOST.fullmatch(host):
            return PlainTextResponse("Refused: use 127.0.0.1 or localhost.", 403)
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return PlainTextResponse("Refused: the request comes from another site.", 403)
        if self.ticket and _equal(query.get("ticket", ""), self.ticket):
            self.ticket = None
            return RedirectResponse(f"/?token={self.token}")
        given = request.headers.get("authorization", "").removeprefix("Bearer ") or query.get("token", "")
        if not _equal(given, self.token):
            return PlainTextResponse("Refused: open the whole address that `olfbulb review` printed.", 403)
        return None


def _equal(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())
