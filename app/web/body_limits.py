"""How large a request's body may be. FastAPI reads a body before any guard runs, so this comes first."""

from collections.abc import Callable

from fastapi import Request
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.types import Message

from app.web.guards import identify, installation_of
from app.work import Installation

ANONYMOUS_BYTES = 64_000
ORDINARY_BYTES = 4_000_000


def _too_large(limit: int) -> HTTPException:
    # The only kind of error that FastAPI lets through while it reads a body.
    return HTTPException(413, f"The request is larger than the {limit:,} bytes allowed here.")


async def with_body_limit(
    request: Request, upload_bytes: Callable[[Installation], int], *, public: bool
) -> Request:
    """The request, with a body that cannot be read past its limit. A large one needs a known caller."""
    length = request.headers.get("content-length", "")
    declared = int(length) if length.isdecimal() and len(length) < 30 else 0
    limit, received = ANONYMOUS_BYTES, 0
    if not public and (declared > limit or "transfer-encoding" in request.headers):
        await run_in_threadpool(identify, request)
        # An upload has the ordinary room on top, so that a file just too large is refused in its reader's words.
        limit = ORDINARY_BYTES + upload_bytes(installation_of(request))
    if declared > limit:
        raise _too_large(limit)

    async def receive() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise _too_large(limit)
        return message

    return Request(request.scope, receive)
