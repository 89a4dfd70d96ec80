"""The last steps of every way of signing in."""

import re
from urllib.parse import urlencode

from fastapi import Request, Response

from app.accounts import challenges
from app.accounts.credentials import new_secret, secret_hash
from app.accounts.second_factor import has_second_factor
from app.accounts.sign_ins import require_unchanged, start_sign_in
from app.accounts.tables import User
from app.web.guards import cookie_of, installation_of
from app.web.rendering import redirect, set_cookie

_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]{0,2000}")


def local_path(path: str) -> str:
    return path if _LOCAL_PATH.fullmatch(path) else "/"


def full_address(request: Request, path: str) -> str:
    return (installation_of(request).settings.public_url or str(request.base_url)).rstrip("/") + path


def client_address(request: Request) -> str:
    return request.client.host if request.client else ""


def browser_of(request: Request) -> str:
    """What challenges know this browser by."""
    return secret_hash(cookie_of(request))


def let_in(request: Request, user: User, path: str) -> Response:
    response = redirect(local_path(path))
    set_cookie(request, response, start_sign_in(installation_of(request), user, replacing=cookie_of(request)))
    return response


def after_first_factor(request: Request, user: User, path: str) -> Response:
    """Ask for a code if the account has a second factor. Call outside any writing transaction."""
    # A new cookie, since someone else may know the one that the browser came with.
    cookie = new_secret()
    with installation_of(request).writing() as work:
        require_unchanged(work, user)
        if needs_code := has_second_factor(work, user):
            challenges.begin(work, secret_hash(cookie), "code", user.id)
    if not needs_code:
        return let_in(request, user, path)
    response = redirect(f"/sign-in/code?{urlencode({'next': local_path(path)})}")
    set_cookie(request, response, cookie)
    return response
