"""Assembles the web application from its routers and its background jobs."""

from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.staticfiles import StaticFiles
from starlette.types import ASGIApp

from app.conduct import lapsing, unfinished_refits
from app.imports import background as stale_uploads
from app.notifications import background as outbox
from app.redcap import background as redcap_pulls
from app.simulations import background as simulation_jobs
from app.web import warming
from app.web.api import accounts as accounts_api
from app.web.api import audit as audit_api
from app.web.api import decisions as decisions_api
from app.web.api import deliveries as deliveries_api
from app.web.api import designs as designs_api
from app.web.api import exports as exports_api
from app.web.api import imports as imports_api
from app.web.api import life_cycle as life_cycle_api
from app.web.api import notifications as notifications_api
from app.web.api import own_account as own_account_api
from app.web.api import patients as patients_api
from app.web.api import recommendations as recommendations_api
from app.web.api import redcap as redcap_api
from app.web.api import reports as reports_api
from app.web.api import simulations as simulations_api
from app.web.api import trial_design as trial_design_api
from app.web.api import trials as trials_api
from app.web.api import what_if as what_if_api
from app.web.headers import StandardHeaders
from app.web.observing import ObservedRequests
from app.web.pages import accounts as accounts_pages
from app.web.pages import amendments as amendments_pages
from app.web.pages import audit as audit_pages
from app.web.pages import cohort as cohort_pages
from app.web.pages import decisions as decisions_pages
from app.web.pages import exports as exports_pages
from app.web.pages import health as health_pages
from app.web.pages import imports as imports_pages
from app.web.pages import life_cycle as life_cycle_pages
from app.web.pages import new_simulation as new_simulation_pages
from app.web.pages import new_trial as new_trial_pages
from app.web.pages import notifications as notifications_pages
from app.web.pages import own_account as own_account_pages
from app.web.pages import patients as patients_pages
from app.web.pages import provider as provider_pages
from app.web.pages import recommendations as recommendations_pages
from app.web.pages import redcap as redcap_pages
from app.web.pages import reports as reports_pages
from app.web.pages import sign_in as sign_in_pages
from app.web.pages import simulations as simulations_pages
from app.web.pages import slots as slots_pages
from app.web.pages import trial_design as trial_design_pages
from app.web.pages import trials as trials_pages
from app.web.pages import what_if as what_if_pages
from app.web.problems import handle_errors
from app.web.rendering import STATIC
from app.web.schema_names import with_published_names
from app.work import Installation
from engine import __version__

# Routes are tried in turn, and trying them all is a large part of a quick read, so the busiest come first.
ROUTERS = (
    recommendations_api.router,
    trials_pages.router,
    accounts_api.router,
    own_account_api.router,
    audit_api.router,
    decisions_api.router,
    life_cycle_api.router,
    trial_design_api.router,
    exports_api.router,
    imports_api.router,
    notifications_api.router,
    patients_api.router,
    deliveries_api.router,
    redcap_api.router,
    reports_api.router,
    simulations_api.router,
    trials_api.router,
    designs_api.router,
    what_if_api.router,
    own_account_pages.router,
    accounts_pages.router,
    sign_in_pages.router,
    provider_pages.router,
    audit_pages.router,
    decisions_pages.router,
    life_cycle_pages.router,
    slots_pages.router,
    amendments_pages.router,
    new_trial_pages.router,
    trial_design_pages.router,
    exports_pages.router,
    imports_pages.router,
    notifications_pages.router,
    cohort_pages.router,
    patients_pages.router,
    recommendations_pages.router,
    redcap_pages.router,
    reports_pages.router,
    simulations_pages.router,
    new_simulation_pages.router,
    health_pages.router,
    what_if_pages.router,
)
# Each makes a context manager that lasts as long as the server.
JOBS = (
    lapsing.running,
    stale_uploads.running,
    outbox.running,
    warming.running,
    unfinished_refits.running,
    redcap_pulls.running,
    simulation_jobs.running,
)


class _Application(FastAPI):
    def build_middleware_stack(self) -> ASGIApp:
        # Around everything, so that the answer to a crash has its headers and its line in the log too.
        return ObservedRequests(StandardHeaders(super().build_middleware_stack()))

    def openapi(self) -> dict[str, Any]:
        if self.openapi_schema is None:
            self.openapi_schema = with_published_names(super().openapi())
        return self.openapi_schema


@asynccontextmanager
async def _background_work(app: FastAPI) -> AsyncIterator[None]:
    with ExitStack() as stack:
        for job in JOBS:
            stack.enter_context(job(app.state.installation))
        yield


def create_app(installation: Installation) -> FastAPI:
    """The pages and the REST API of this installation, as an ASGI application."""
    app = _Application(
        title="Dosepath",
        version=__version__,
        description="Dose-finding trials. Errors are RFC 9457 problem documents that name the field.",
        docs_url=None,
        redoc_url=None,
        lifespan=_background_work,
        redirect_slashes=False,
    )
    app.state.installation = installation
    for router in ROUTERS:
        app.include_router(router)
    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_offline", "static")]))
    app.mount("/static", StaticFiles(directory=STATIC))
    handle_errors(app)
    return app
