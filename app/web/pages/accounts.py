"""Accounts, for administrators."""

from fastapi import Request, Response

from app.access import administration, tokens
from app.access.views import account_of, accounts, listed_tokens
from app.accounts.users import user_named
from app.forms import Form
from app.web.bodies import Posted
from app.web.entrance import full_address
from app.web.guards import Administrator, AdministratorWriting
from app.web.paging import EntryNumber
from app.web.rendering import redirect, render
from app.web.routing import page_router
from app.work import Work

router = page_router()

_ACCOUNT = "/admin/accounts/{name}"


def _account_page(
    request: Request, work: Work, name: str, form: Form | None = None, link: str | None = None
) -> Response:
    """A link is shown on the answer itself, since it must not pass through a cookie or an address."""
    user = user_named(work, name)
    return render(
        request,
        "accounts/admin_account.html",
        form=form or Form({"full_name": user.full_name, "admin": "on" if user.admin else ""}),
        account=account_of(work, user),
        tokens=listed_tokens(work, user),
        link=link and full_address(request, link),
    )


def _back_to(name: str, notice: str) -> Response:
    return redirect(_ACCOUNT.format(name=name.strip().lower()), notice)


@router.get("/admin")
def list_accounts(request: Request, work: Administrator) -> Response:
    return render(request, "accounts/admin.html", accounts=accounts(work))


@router.post("/admin")
def create_account(request: Request, work: AdministratorWriting, form: Posted) -> Response:
    with form.attempt():
        user, link = administration.invite(
            work, name=form["name"], full_name=form["full_name"], admin=form.checked("admin")
        )
        return _account_page(request, work, user.name, link=link)
    return render(request, "accounts/admin.html", form=form, accounts=accounts(work))


@router.get(_ACCOUNT)
def show_account(request: Request, name: str, work: Administrator) -> Response:
    return _account_page(request, work, name)


@router.post(_ACCOUNT)
def change_account(request: Request, name: str, work: AdministratorWriting, form: Posted) -> Response:
    with form.attempt():
        user = administration.change_account(
            work, name, full_name=form["full_name"], admin=form.checked("admin")
        )
        stepped_down = user.id == work.actor.user_id and not user.admin
        return (
            redirect("/", "You are no longer an administrator.") if stepped_down else _back_to(name, "Saved.")
        )
    return _account_page(request, work, name, form)


@router.post(_ACCOUNT + "/deactivate")
def deactivate(name: str, work: AdministratorWriting) -> Response:
    administration.change_account(work, name, active=False)
    return _back_to(name, "The account is deactivated. Its sign-ins and tokens have ended.")


@router.post(_ACCOUNT + "/reactivate")
def reactivate(name: str, work: AdministratorWriting) -> Response:
    administration.change_account(work, name, active=True)
    return _back_to(name, "The account is active again.")


@router.post(_ACCOUNT + "/reset-password")
def reset_password(request: Request, name: str, work: AdministratorWriting) -> Response:
    return _account_page(request, work, name, link=administration.reset_password(work, name))


@router.post(_ACCOUNT + "/reset-second-factor")
def reset_second_factor(name: str, work: AdministratorWriting) -> Response:
    administration.reset_second_factor(work, name)
    return _back_to(name, "The second factor is removed.")


@router.post(_ACCOUNT + "/tokens/{id}/revoke")
def revoke_token(name: str, id: EntryNumber, work: AdministratorWriting) -> Response:
    tokens.revoke_token(work, user_named(work, name), id)
    return _back_to(name, "The token is revoked.")
