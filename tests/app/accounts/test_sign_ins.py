from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from argon2 import PasswordHasher

from app.accounts import credentials, sign_ins, throttle, users
from app.accounts.links import issue_link
from app.assembly import new_installation
from app.errors import TooMany
from app.work import VISITOR, Work
from engine import InputError
from tests.app.accounts.browsers import Visitor, is_signed_in, let_pass, logged
from tests.app.conduct.signing import approve
from tests.html_forms import invalid_fields
from tests.people import PASSWORD

NEW = "eleven brisk otters dive"


@pytest.mark.sqlite_only
def test_the_first_administrator_comes_from_a_link_that_works_once(site):
    with site.installation.writing() as work:
        link = issue_link(work, None)
    first, values = Visitor(site), {"name": "Root", "password": PASSWORD, "password_again": PASSWORD}
    first.submit(link, values)
    assert first.web.get("/admin").url.path == "/admin"
    assert Visitor(site).submit(link, values | {"name": "second"}).status_code == 404


@pytest.mark.sqlite_only
def test_signing_in_and_out_replaces_the_cookie_and_stays_on_this_site(site):
    site.person("ann")
    visitor = Visitor(site)
    for asked, reached in [("/account", "/account"), ("//example.org", "/"), ("/\\example.org", "/")]:
        before, values = visitor.web.cookies["dosepath"], {"name": " Ann ", "password": PASSWORD}
        response = visitor.submit("/sign-in", values, params={"next": asked}, follow_redirects=False)
        assert (response.headers["location"], before == visitor.web.cookies["dosepath"]) == (reached, False)
        assert site.client().get("/", headers={"cookie": f"dosepath={before}"}).url.path == "/sign-in"
    cookie = visitor.web.cookies["dosepath"]
    visitor.submit("/sign-out")
    assert site.client().get("/", headers={"cookie": f"dosepath={cookie}"}).url.path == "/sign-in"


@pytest.mark.sqlite_only
def test_known_unknown_and_deactivated_names_get_the_same_answers(site):
    site.person("ann"), site.person("bob")
    site.person("admin", admin=True).api.patch("/accounts/bob", json={"active": False})
    visitor = Visitor(site)

    def answers(name, password):
        pages = [visitor.sign_in(name, password) for _ in range(6)]
        return [(page.status_code, page.text.replace(f'value="{name}"', "")) for page in pages]

    known = answers("ann", "wrong")
    assert [status for status, _ in known] == [422] * 5 + [429]
    assert known == answers("eve", "wrong") == answers("bob", PASSWORD)


def test_a_stranger_locks_out_only_their_own_address_and_only_for_a_while(site, monkeypatch):
    site.person("ann")
    let_pass(monkeypatch, seconds=0)
    stranger = Visitor(site, "2001:db8::1")
    for _ in range(5):
        stranger.sign_in("ann", "wrong")
    refused = Visitor(site, "2001:db8::2").sign_in("ann")
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "900")
    assert Visitor(site).sign_in("ann").url.path == "/"
    let_pass(monkeypatch, minutes=15)
    assert stranger.sign_in("ann").url.path == "/"


def guess(installation, name, address):
    try:
        sign_ins.check_password(
            Work(installation, VISITOR, writing=False), name=name, password="x", address=address
        )
    except (InputError, TooMany) as error:
        return isinstance(error, InputError)


def test_parallel_guesses_through_two_servers_are_counted_exactly(site, settings, monkeypatch):
    admin = site.person("admin", admin=True)
    monkeypatch.setattr(throttle, "_checking", throttle.threading.Semaphore(16))
    with closing(new_installation(settings)) as second, ThreadPoolExecutor(16) as pool:
        servers = [site.installation, second]
        checked = pool.map(lambda n: guess(servers[n % 2], "admin", f"192.0.2.{n}"), range(48))
        assert sum(checked) == 25
    entries = logged(admin, "sign_in.failed")
    assert (len(entries), entries[-1]["new"]) == (20, {"more_may_go_unlogged": True})


@pytest.mark.sqlite_only
def test_one_address_cannot_try_many_names_nor_fill_the_log(site):
    assert sum(guess(site.installation, f"name{n}", "192.0.2.1") for n in range(105)) == 100
    entries = logged(site.person("admin", admin=True), "sign_in.failed")
    assert [entry["subject"] for entry in entries] == [None] * 20


def test_parallel_guesses_at_a_signature_are_counted_exactly(site, monkeypatch):
    trial = site.trial(approval="signature")
    signer, read = trial.member("investigator"), {"recommendation_id": trial.recommendation()["id"]}
    checked, api, matches = [], signer.api, users.password_matches
    monkeypatch.setattr(users, "password_matches", lambda *given: checked.append(1) or matches(*given))
    with ThreadPoolExecutor(8) as pool:
        path = f"{trial.path}/decisions/approve"
        statuses = pool.map(
            lambda n: api.post(path, json=read | {"password": f"x{n}"}).status_code, range(16)
        )
        assert (sorted(statuses), len(checked)) == ([422] * 10 + [429] * 6, 10)
    page = signer.submit(
        f"{trial.path}/decision",
        read | {"replaces": 0, "choice": "approve", "password": PASSWORD, "reason": "Kept"},
    )
    assert (page.status_code, "Kept</textarea>" in page.text) == (429, True)
    let_pass(monkeypatch, minutes=16)
    assert approve(trial, signer).is_success


@pytest.mark.sqlite_only
@pytest.mark.parametrize(
    ("pauses", "headers", "alive"),
    [
        ([19], {}, True),
        ([21], {}, False),
        ([15, 15, 15], {}, True),
        ([15, 15], {"HX-Request": "true"}, False),
        ([15, 15, 15, 16], {}, False),
    ],
    ids=["brief", "idle", "busy", "only polling", "too old"],
)
def test_time_outs(site, monkeypatch, pauses, headers, alive):
    monkeypatch.setenv("DOSEPATH_IDLE_MINUTES", "20")
    monkeypatch.setenv("DOSEPATH_SIGN_IN_HOURS", "1")
    ann = site.person("ann")
    assert is_signed_in(ann)
    for minutes in pauses:
        let_pass(monkeypatch, minutes=minutes)
        ann.web.get("/account", headers=headers, follow_redirects=False)
    assert is_signed_in(ann) == alive


def test_changing_the_password_asks_the_old_one_and_ends_other_sign_ins(site):
    ann, elsewhere = site.person("ann"), Visitor(site)
    elsewhere.sign_in("ann")
    values = {"password": PASSWORD, "new_password": NEW, "password_again": NEW}
    for wrong, field in [
        ({"password": "wrong"}, "password"),
        ({"password": ""}, "password"),
        ({"password_again": "other"}, "password_again"),
        ({"new_password": "password1234", "password_again": "password1234"}, "new_password"),
    ]:
        assert invalid_fields(ann.submit("/account/password", values | wrong)) == [field]
    assert is_signed_in(elsewhere)
    ann.submit("/account/password", values)
    assert (is_signed_in(ann), is_signed_in(elsewhere)) == (True, False)
    assert (elsewhere.sign_in("ann").status_code, elsewhere.sign_in("ann", NEW).status_code) == (422, 200)
    ann.submit("/account/sign-out-others")
    assert (is_signed_in(ann), is_signed_in(elsewhere)) == (True, False)


@pytest.mark.parametrize(
    "password",
    [
        "short",
        "x" * 257,
        "password1234",
        "qwertyuiop12",
        "123456789012",
        "a" * 60,
        "Dosepath2026",
        "zqv.statist1",
    ],
)
def test_easy_passwords_are_refused(password):
    with pytest.raises(InputError, match="password"):
        credentials.hash_password(password, "zqv.statist")


@pytest.mark.sqlite_only
def test_signing_in_renews_a_weaker_hash(site, monkeypatch):
    site.person("ann")
    monkeypatch.setattr(credentials, "hasher", PasswordHasher(time_cost=2, memory_cost=16, parallelism=1))
    assert [Visitor(site).sign_in("ann").url.path for _ in range(2)] == ["/", "/"]
    with site.installation.reading() as work:
        assert "m=16,t=2" in users.find_user(work, "ann").password_hash
