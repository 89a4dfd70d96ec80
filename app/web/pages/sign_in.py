"""Signing in and out, and choosing a password through a one-time link."""

from fastapi import Request, Response

from app.accounts import challenges
from app.accounts.credentials import secret_hash
from app.accounts.links import needs_administrator, open_link, use_link
from app.accounts.second_factor import check_code
from app.accounts.sign_ins import check_password, end_sign_in
from app.accounts.tables import User
from app.errors import NotSignedIn
from app.forms import Form
from app.web.bodies import Posted
from app.web.entrance import after_first_factor, browser_of, client_address, let_in
from app.web.guards import AccountWriting, Anyone, cookie_name, cookie_of
from app.web.rendering import redirect, render
from app.web.routing import page_router
from app.work import Work
from engine import InputError

router = page_router()


def typed_twice(form: Form, name: str) -> str:
    if form[name] != form["password_again"]:
        raise InputError("password_again", "The two passwords differ.")
    return form[name]


@router.get("/sign-in")
def sign_in_form(request: Request, work: Anyone, next: str = "/") -> Response:
    return render(request, "accounts/sign_in.html", unclaimed=needs_administrator(work), next=next)


@router.post("/sign-in")
def sign_in(request: Request, work: Anyone, form: Posted, next: str = "/") -> Response:
    with form.attempt():
        user = check_password(
            work, name=form["name"], password=form["password"], address=client_address(request)
        )
        return after_first_factor(request, user, next)
    return render(request, "accounts/sign_in.html", form=form, unclaimed=False, next=next)


def _awaiting_code(request: Request, work: Work) -> User | None:
    with work.installation.reading() as separate:
        challenge = challenges.find(separate, browser_of(request), "code")
        return separate.session.get(User, challenge.user_id) if challenge else None


@router.get("/sign-in/code")
def code_form(request: Request, work: Anyone) -> Response:
    return render(request, "accounts/code.html") if _awaiting_code(request, work) else redirect("/sign-in")


@router.post("/sign-in/code")
def enter_code(request: Request, work: Anyone, form: Posted, next: str = "/") -> Response:
    user = _awaiting_code(request, work)
    if user is None:
        return redirect("/sign-in", "That took too long. Sign in again.")
    with form.attempt():
        check_code(work, user, form["code"])
        with work.installation.writing() as separate:
            if not challenges.take(separate, browser_of(request), "code"):
                raise NotSignedIn("Sign in to continue.")
        return let_in(request, user, next)
    return render(request, "accounts/code.html", form=form)


@router.post("/sign-out")
def sign_out(request: Request, work: AccountWriting) -> Response:
    end_sign_in(work, cookie_of(request))
    response = redirect("/sign-in", "You are signed out.")
    response.delete_cookie(cookie_name(request))
    return response


@router.get("/welcome/{secret}")
def welcome_form(request: Request, secret: str, work: Anyone) -> Response:
    return render(request, "accounts/welcome.html", user=open_link(work, secret_hash(secret)), secret=secret)


@router.post("/welcome/{secret}")
def welcome(request: Request, secret: str, work: Anyone, form: Posted) -> Response:
    link_hash = secret_hash(secret)
    with work.installation.reading() as separate:
        invited = open_link(separate, link_hash)
    with form.attempt():
        password = typed_twice(form, "password")
        with work.installation.writing(work.actor) as separate:
            user = use_link(
                separate, link_hash, name=form["name"], full_name=form["full_name"], password=password
            )
        return after_first_factor(request, user, "/")
    return render(request, "accounts/welcome.html", form=form, user=invited, secret=secret)
