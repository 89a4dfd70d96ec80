"""Routes that run in one transaction and within limits, and that cannot be declared without a guard."""

import inspect
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute

from app.accounts.users import check_password_ahead
from app.forms import Form
from app.trials.record import TrialRecord
from app.web.body_limits import with_body_limit
from app.web.costly_calls import Cost, rationed
from app.web.guards import API_PREFIX, Guard, TrialGuard, bearer
from app.web.problems import PROBLEM_RESPONSES
from app.work import Installation, Work

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])


@dataclass(frozen=True)
class Limits:
    """Decorates a route that is costly, or that takes a file. Any other has the defaults."""

    cost: Cost | None = None
    upload_bytes: Callable[[Installation], int] = lambda _: 0

    def __call__(self, endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["limits"] = self
        return endpoint


calculation, document, _ORDINARY = Limits("calculation"), Limits("document"), Limits()


def limits_of(endpoint: Callable[..., Any]) -> Limits:
    """Read at each request, so that the order of a route's decorators does not matter."""
    return getattr(inspect.unwrap(endpoint), "limits", _ORDINARY)


def guard_of(endpoint: Callable[..., Any]) -> tuple[str, Guard | TrialGuard]:
    """The name of the endpoint's guarded parameter, and its guard."""
    guards = [
        (name, mark.dependency)
        for name, parameter in inspect.signature(endpoint).parameters.items()
        for mark in getattr(parameter.annotation, "__metadata__", ())
        if isinstance(getattr(mark, "dependency", None), Guard | TrialGuard)
    ]
    if len(guards) != 1 or inspect.iscoroutinefunction(endpoint):
        raise TypeError(f"{endpoint.__qualname__} must be a plain function with exactly one guard.")
    return guards[0]


def _offered_password(arguments: dict[str, Any]) -> str:
    for argument in arguments.values():
        password = argument["password"] if isinstance(argument, Form) else getattr(argument, "password", "")
        if password and isinstance(password, str):
            return password
    return ""


def _in_transaction(endpoint: Callable[..., Any]) -> Callable[..., Any]:
    """The whole transaction runs in one thread, and commits before the response leaves."""
    guarded, _ = guard_of(endpoint)

    @wraps(endpoint)
    def run(**arguments: Any) -> Any:
        access: Work | TrialRecord = arguments[guarded]
        work = access if isinstance(access, Work) else access.work
        if work.actor.user_id and (password := _offered_password(arguments)):
            refusal = "reauthentication.refused" if access is work else "signature.refused"
            check_password_ahead(work, password, refusal=refusal)
        with rationed(work, limits_of(endpoint).cost), work.transaction():
            response = endpoint(**arguments)
            if isinstance(response, Response) and response.status_code >= 400:
                work.abandon()
        return response

    return run


class GuardedRoute(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        # Including a router may declare its routes again.
        super().__init__(path, _in_transaction(inspect.unwrap(endpoint)), **options)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle, (_, guard) = super().get_route_handler(), guard_of(self.endpoint)
        public = isinstance(guard, Guard) and guard.who == "anyone"

        async def handle_within_limits(request: Request) -> Response:
            limited = await with_body_limit(request, limits_of(self.endpoint).upload_bytes, public=public)
            try:
                return await handle(limited)
            finally:
                await limited.close()

        return handle_within_limits


def page_router() -> APIRouter:
    return APIRouter(route_class=GuardedRoute, include_in_schema=False)


def api_router(tag: str) -> APIRouter:
    return APIRouter(
        prefix=API_PREFIX,
        route_class=GuardedRoute,
        tags=[tag],
        dependencies=[Depends(bearer)],
        responses=PROBLEM_RESPONSES,
    )
