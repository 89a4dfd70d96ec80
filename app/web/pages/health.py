"""Health checks and the API's documentation."""

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy import select
from sqlalchemy.exc import SQLAlchemyError

from app.ledger.tables import Chain
from app.web.guards import Anyone
from app.web.rendering import render
from app.web.routing import page_router

router = page_router()


@router.get("/healthz")
def alive(_: Anyone) -> Response:
    return JSONResponse({"status": "ok"})


@router.get("/readyz")
def ready(work: Anyone) -> Response:
    try:
        work.session.scalar(select(Chain.id).limit(1))
    except SQLAlchemyError:
        return JSONResponse({"status": "database unavailable"}, 503)
    return JSONResponse({"status": "ok"})


@router.get("/docs")
def api_documentation(request: Request, _: Anyone) -> Response:
    return render(request, "api_docs.html")
