"""A trial's design."""

from typing import Any

from app.web.guards import Viewing
from app.web.past import AsOf, viewed
from app.web.routing import api_router, calculation
from app.what_if.service import design_check
from engine.pathways import ExtremePaths

router = api_router("Trials")


@router.get("/trials/{code}/design")
@calculation
def read_design(record: Viewing, as_of: AsOf = None) -> dict[str, Any]:
    """The design in force with every default written out, as a design file holds it."""
    return viewed(record, as_of, wait_seconds=0).design_version.design


@router.get("/trials/{code}/design/check")
@calculation
def check_design(record: Viewing) -> ExtremePaths:
    """To read before activation: the no-DLT and all-DLT paths, the histories that raise alerts, and warnings."""
    return design_check(record)
