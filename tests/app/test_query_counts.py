"""No page or route that reads asks the database more often because there are more rows."""

import pytest
from sqlalchemy import event

from app.recent import Recent
from app.web.guards import API_PREFIX
from app.web.server import ROUTERS
from engine.designs.registry import example
from tests.app.conduct.signing import reserve
from tests.people import ok
from tests.records import approve

# What the open parts of a path may be. A route is measured with the first that it answers.
PARTS = {
    "code": ["T1"],
    "dataset": ["patients"],
    "format": ["csv"],
    "name": ["meeting.pdf", "meeting", "owner"],
    "id": ["P1", "{recommendation}", "1"],
}


def reading_routes():
    return [route for router in ROUTERS for route in router.routes if "GET" in route.methods]


def paths(route, recommendation):
    found = [route.path_format]
    for name in route.param_convertors:
        values = [value.format(recommendation=recommendation) for value in PARTS.get(name, ["1"])]
        found = [path.replace(f"{{{name}}}", value) for path in found for value in values]
    return found


def query_counts(trial):
    owner, statements, counts = trial.statistician, [], {}
    recommendation = trial.recommendation()["id"]
    owner.web.get("/")

    def note(connection, cursor, statement, *_):
        # A sign-in's activity is noted by the clock.
        if statement.startswith("SELECT"):
            statements.append(statement)

    event.listen(trial.site.installation.database.engine, "before_cursor_execute", note)
    for route in reading_routes():
        for path in paths(route, recommendation):
            trial.site.installation.recent = Recent()
            statements.clear()
            query = {"since": 0} if path.endswith("/changed") else None
            client = owner.api if path.startswith(API_PREFIX) else owner.web
            if client.get(path.removeprefix(API_PREFIX), params=query, follow_redirects=False).is_success:
                counts[route.path_format] = len(statements)
                break
    event.remove(trial.site.installation.database.engine, "before_cursor_execute", note)
    return counts


def grow(trial, investigator, turn):
    """More of everything, ending in the same state: a signed dose with one place reserved."""
    for number in (3 * turn + 1, 3 * turn + 2, 3 * turn + 3):
        ok(trial.put(f"P{number}", level=turn + 1, dlt=True, note="Seen in clinic"))
        ok(trial.put(f"P{number}", dlt=False, reason="Entered wrongly"))
    approve(trial, investigator, "Agreed")
    ok(reserve(trial, f"P{3 * turn + 4}", site="North"))
    assert trial.member("viewer", f"viewer-{turn}").api
    other = trial.site.trial(code=f"U{turn}", approval="signature", owner=trial.statistician)
    ok(other.api.put(f"{other.path}/members/{investigator.name}", json={"role": "investigator"}))
    approve(other, investigator, "Agreed")
    other.treat("1N")


@pytest.mark.sqlite_only
def test_no_count_of_queries_grows_with_the_rows(site):
    trial = site.trial(example("boin"), approval="signature", owner=site.person("owner", admin=True))
    investigator = trial.member("investigator")
    approve(trial, investigator)
    grow(trial, investigator, 0)
    few = query_counts(trial)
    for turn in (1, 2):
        grow(trial, investigator, turn)
    many = query_counts(trial)
    # A query made for each row adds at least one for each turn. One alone is a batch that had nothing to fetch before.
    assert {
        route: (few[route], many[route])
        for route in few.keys() & many.keys()
        if many[route] - few[route] >= 2
    } == {}
    assert {
        "/",
        "/trials/{code}",
        "/trials/{code}/audit",
        "/api/v1/trials/{code}/patients/{id}",
    } <= few.keys()
    assert len(few.keys() & many.keys()) > 0.7 * len(list(reading_routes()))
