"""Refusals other than bad input, which is `engine.InputError`. Each message is a sentence for the user."""

import math
from collections.abc import Mapping
from datetime import timedelta
from http import HTTPStatus

from engine.wording import counted


class Refusal(Exception):
    status = HTTPStatus.BAD_REQUEST
    headers: Mapping[str, str] | None = None


class NotSignedIn(Refusal):
    status = HTTPStatus.UNAUTHORIZED


class Forbidden(Refusal):
    status = HTTPStatus.FORBIDDEN


class NotFound(Refusal):
    status = HTTPStatus.NOT_FOUND


class Conflict(Refusal):
    """The request is well formed, but the trial's present state does not allow it."""

    status = HTTPStatus.CONFLICT


class TooMany(Refusal):
    status = HTTPStatus.TOO_MANY_REQUESTS

    def __init__(self, sentence: str, wait: timedelta) -> None:
        seconds = max(1, math.ceil(wait.total_seconds()))
        pause = counted(seconds, "second") if seconds <= 60 else counted(math.ceil(seconds / 60), "minute")
        super().__init__(f"{sentence} Try again in {pause}.")
        self.headers = {"Retry-After": str(seconds)}


class PreconditionFailed(Refusal):
    status = HTTPStatus.PRECONDITION_FAILED
