"""Each request's id, its line in the log and its metrics."""

import logging
import re
import time
import uuid
from http import HTTPMethod

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.operations import metrics
from app.operations.logs import request_id

# Operators filter their logs by this name.
log = logging.getLogger("app.operations.requests")

# A proxy's id is kept only in a form that cannot carry words into the log.
_PROXY_ID = re.compile(r"[0-9a-f]{32}|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_PROBES = ("/healthz", "/readyz")


def _template(scope: Scope, path: str) -> str:
    """The route as it was declared, since a path holds trial codes, patient ids and one-time links."""
    if path.startswith("/static/"):
        return "/static"
    declared: str | None = getattr(scope.get("route"), "path_format", None)
    return declared or "unmatched"


class ObservedRequests:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        offered = Headers(scope=scope).get("x-request-id", "")
        identity = offered if _PROXY_ID.fullmatch(offered) else uuid.uuid4().hex
        # Never reset: each request has its own task, and the server logs a crash after this has returned.
        request_id.set(identity)
        path, status, started = scope["path"], 500, time.perf_counter()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = int(message["status"])
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", identity.encode())]
            await send(message)

        try:
            await self.app(scope, receive, send_with_id)
        finally:
            _note(scope, _template(scope, path), status, time.perf_counter() - started)


def _note(scope: Scope, route: str, status: int, seconds: float) -> None:
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "other"
    metrics.REQUESTS.labels(method, route, status).inc()
    metrics.REQUEST_SECONDS.labels(method, route).observe(seconds)
    if route in _PROBES and status == 200:
        return
    actor = scope.get("state", {}).get("actor")
    fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
    fields["user_id"] = actor.user_id if actor else None
    log.log(logging.ERROR if status >= 500 else logging.INFO, "Request", extra={"fields": fields})
