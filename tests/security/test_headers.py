from contextlib import closing

import pytest
from fastapi.testclient import TestClient

from app.assembly import new_installation
from app.web.guards import csrf_token
from app.web.pages import sign_in as pages
from tests.people import PASSWORD

pytestmark = pytest.mark.sqlite_only


def test_every_kind_of_answer_carries_the_policy(site, monkeypatch):
    monkeypatch.setattr(pages, "needs_administrator", lambda work: 1 / 0)
    client = TestClient(site.app, raise_server_exceptions=False, follow_redirects=False)
    answers = {"/docs": 200, "/": 303, "/api/v1/trials": 401, "/none": 404, "/sign-in": 500}
    for path, status in answers.items():
        response = client.get(path)
        policy = response.headers["content-security-policy"]
        assert (response.status_code, response.headers["cache-control"]) == (status, "no-store")
        assert (policy.startswith("default-src 'none'"), "unsafe" in policy, "*" in policy) == (
            True,
            False,
            False,
        )
        assert "strict-transport-security" not in response.headers


def test_behind_an_https_proxy_cookies_are_secure_and_bound_to_the_host(site, settings):
    ann = site.person("ann")
    with closing(
        new_installation(settings.model_copy(update={"public_url": "https://example.org"}))
    ) as proxied:
        site.app.state.installation = proxied
        client = TestClient(site.app, follow_redirects=False)

        def post(path, cookie, **values):
            headers = {"cookie": f"__Host-dosepath={cookie}"}
            return client.post(path, data={"csrf": csrf_token(cookie), **values}, headers=headers)

        entered = post("/sign-in", "any", name="ann", password=PASSWORD)
        answers = [client.get("/sign-in"), entered, post("/sign-out", entered.cookies["__Host-dosepath"])]
        # A neighbouring host could have set a cookie without the prefix.
        assert ann.web.get("/account").url.path == "/sign-in"
    cookies = [cookie for answer in answers for cookie in answer.headers.get_list("set-cookie")]
    assert (len(cookies), all("; Secure" in cookie for cookie in cookies)) == (4, True)
    assert "HttpOnly; Path=/; SameSite=lax" in entered.headers["set-cookie"]
    assert {answer.headers["strict-transport-security"] for answer in answers} == {
        "max-age=31536000; includeSubDomains"
    }
