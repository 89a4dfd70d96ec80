from concurrent.futures import ThreadPoolExecutor

import pytest

from app.access.administration import change_account
from app.cli.main import main
from app.errors import Conflict
from tests.app.accounts.browsers import Visitor, is_signed_in, let_pass, logged, shown, with_token
from tests.people import ok


@pytest.fixture
def admin(site):
    return site.person("admin", admin=True)


def test_an_invitation_works_once_and_a_reset_shuts_the_old_password_out(site, admin, monkeypatch):
    link = shown(admin.submit("/admin", {"name": "Ann", "full_name": "Test Ann"}), "link")
    assert admin.submit("/admin", {"name": "ann"}).status_code == 422
    ann = Visitor(site)
    assert [ann.choose_password(link, "password1234").status_code, ann.choose_password(link).status_code] == [
        422,
        200,
    ]
    assert (is_signed_in(ann), ann.web.get(link).status_code) == (True, 404)
    earlier = shown(admin.submit("/admin/accounts/ann/reset-password"), "link")
    assert (is_signed_in(ann), ann.sign_in("ann").status_code) == (False, 422)
    later = ok(admin.api.post("/accounts/ann/reset-password"))["link"]
    assert [ann.web.get(link).status_code for link in (earlier, later)] == [404, 200]
    let_pass(monkeypatch, days=3, seconds=1)
    assert ann.web.get(later).status_code == 404


def test_deactivation_ends_everything_at_once_and_the_log_accounts_for_it(site, admin):
    ann, invited = site.person("ann"), ok(admin.api.post("/accounts", json={"name": "bob"}))

    def reach():
        return (
            is_signed_in(ann),
            ann.api.get("/account").status_code,
            site.client().get(invited["link"]).status_code,
        )

    assert reach() == (True, 200, 200)
    for step in ("deactivate", "reactivate"):
        for name in ("ann", "bob"):
            admin.submit(f"/admin/accounts/{name}/{step}")
        assert reach() == (False, 401, 404)
    assert Visitor(site).sign_in("ann").url.path == "/"
    admin.submit("/admin/accounts/ann", {"full_name": "Test Anne", "admin": "on"})
    entry = logged(admin, "account.changed")[-1]
    assert (entry["subject"], entry["old"]) == ("ann", {"full_name": "Test ann", "admin": False})
    assert ok(admin.api.post("/verify"))["findings"] == []
    first = ok(admin.api.get("/accounts?limit=2"))
    rest = ok(admin.api.get("/accounts", params={"cursor": first["next"]}))
    assert [account["name"] for account in first["items"] + rest["items"]] == ["admin", "ann", "bob"]


@pytest.mark.sqlite_only
def test_an_administrator_can_neither_be_the_last_to_go_nor_skip_their_own_password(admin):
    refused = [
        admin.api.patch("/accounts/admin", json={"admin": False}),
        admin.api.patch("/accounts/admin", json={"active": False}),
        admin.api.post("/accounts/admin/reset-password"),
        admin.api.delete("/accounts/admin/second-factor"),
    ]
    assert [response.status_code for response in refused] == [409] * 4


def test_administrators_who_all_step_down_at_once_leave_one(site):
    def steps_down(name):
        try:
            with site.installation.writing() as work:
                return bool(change_account(work, name, admin=False))
        except Conflict:
            return False

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(steps_down, [site.person(f"admin{n}", admin=True).name for n in range(6)])) == 5


@pytest.fixture
def command(settings, monkeypatch, capsys):
    monkeypatch.setenv("DOSEPATH_DATA_DIR", str(settings.data_dir))

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, capsys.readouterr().out

    return run


@pytest.mark.sqlite_only
def test_the_operator_lets_a_locked_out_administrator_back_in(site, admin, command):
    visitor = Visitor(site)
    assert [visitor.sign_in("admin", "wrong").status_code for _ in range(6)][-1] == 429
    visitor.choose_password(command("user recover admin")[1].split()[-1], "eleven brisk otters dive")
    assert visitor.sign_in("admin", "eleven brisk otters dive").url.path == "/"
    assert [entry["actor"] for entry in logged(admin, "account.password_reset")] == ["(operator)"]
    assert command("user recover nobody") == (2, "")


@pytest.mark.sqlite_only
def test_the_operator_appoints_a_statistician_only_where_none_is_left(site, admin, command):
    trial, heir = site.trial(), site.person("heir")
    assert command("user appoint heir T1")[0] == 2
    ok(admin.api.patch(f"/accounts/{trial.statistician.name}", json={"active": False}))
    assert command("user appoint heir T1")[0] == 0
    entry = ok(heir.api.get("/trials/T1/audit"))["items"][-1]
    assert (entry["actor"], entry["subject"], entry["new"]) == (
        "(operator)",
        "heir",
        {"role": "statistician"},
    )
    assert ok(admin.api.post("/verify"))["findings"] == []
    status, secret = command("token create heir --trial T1 --role viewer --days 7")
    viewer = with_token(site, secret.strip())
    assert (status, viewer.get("/trials/T1").status_code, viewer.get("/trials/T1/audit").status_code) == (
        0,
        200,
        403,
    )
