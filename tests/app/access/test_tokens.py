import pytest

from tests.app.accounts.browsers import let_pass, shown, with_token
from tests.app.conduct.signing import refused
from tests.people import PASSWORD, ok


def mint(site, client, **scope):
    return with_token(site, ok(client.post("/account/tokens", json={"label": "EDC"} | scope))["token"])


def test_a_confined_token_reaches_one_trial_in_one_role_and_nothing_else(site):
    admin = site.person("admin", admin=True)
    trial, _ = site.trial(owner=admin), site.trial(code="T2", owner=admin)
    edc = mint(site, admin.api, trial="T1", role="data_entry")
    assert edc.put("/trials/T1/patients/P1", json={"level": 1}).status_code == 201
    assert [item["code"] for item in ok(edc.get("/trials"))["items"]] == ["T1"]
    assert edc.get("/trials/T2").status_code == 404
    beyond = [
        edc.get("/trials/T1/audit"),
        edc.get("/accounts"),
        edc.get("/account/tokens"),
        edc.post("/account/tokens", json={"label": "wider"}),
        edc.delete("/account/tokens/1"),
        edc.post("/trials", json={"code": "T3", "title": "New", "design": trial.get()["design"]}),
    ]
    assert [response.status_code for response in beyond] == [403] * 6


@pytest.mark.sqlite_only
def test_a_token_has_no_more_than_its_owner_has_now(site):
    trial = site.trial()
    viewer = trial.member("viewer")
    ambitious = mint(site, viewer.api, trial="T1", role="statistician")
    assert ambitious.put("/trials/T1/patients/P1", json={"level": 1}).status_code == 403
    ok(trial.api.delete(f"{trial.path}/members/{viewer.name}"))
    assert ambitious.get("/trials/T1").status_code == 404


def test_a_token_expires_and_so_do_those_that_it_made(site, monkeypatch):
    brief = mint(site, site.person("ann").api, days=2)
    clients = [brief, mint(site, brief), mint(site, brief, days=30)]
    for expected in (200, 401):
        let_pass(monkeypatch, days=1)
        assert [client.get("/account").status_code for client in clients] == [expected] * 3


@pytest.mark.sqlite_only
def test_bad_scopes_are_refused_by_field(site):
    site.trial()
    api = site.person("outsider").api
    for scope in [{"trial": "T1"}, {"trial": "none"}, {"days": 0}, {"label": " "}, {"role": "king"}]:
        assert refused(api.post("/account/tokens", json={"label": "x"} | scope)) == (422, *scope)
    assert refused(api.post("/account/tokens", json={"label": "x", "role": "viewer"})) == (422, "trial")


@pytest.mark.sqlite_only
def test_the_page_shows_a_token_once_and_only_its_owner_or_an_administrator_revokes_it(site):
    ann, values = (
        site.trial().statistician,
        {"label": "Gateway", "trial": "T1", "role": "viewer", "days": "30"},
    )
    assert ann.submit("/account/tokens", values | {"password": "wrong"}).status_code == 422
    secret = shown(ann.submit("/account/tokens", values | {"password": PASSWORD}), "secret")
    page, listed = ann.web.get("/account/tokens").text, ann.api.get("/account/tokens")
    assert ("T1, as viewer" in page, secret in page + listed.text) == (True, False)
    first, second = (token["id"] for token in listed.json()["items"])
    admin = site.person("admin", admin=True)
    assert admin.api.delete(f"/account/tokens/{second}").status_code == 404
    assert with_token(site, secret).get("/trials/T1").status_code == 200
    ann.submit(f"/account/tokens/{second}/revoke")
    ok(admin.api.delete(f"/accounts/{ann.name}/tokens/{first}"))
    assert [client.get("/account").status_code for client in (with_token(site, secret), ann.api)] == [
        401,
        401,
    ]
