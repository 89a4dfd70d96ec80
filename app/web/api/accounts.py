"""Accounts, for administrators."""

from typing import Annotated

from fastapi import Query, Request
from pydantic import BaseModel, Field

from app.access import administration, tokens
from app.access.views import AccountOut, TokenOut, account_of, accounts, listed_tokens
from app.accounts.tables import User
from app.accounts.users import user_named
from app.web.bodies import Body
from app.web.entrance import full_address
from app.web.guards import Administrator, AdministratorWriting
from app.web.paging import DEFAULT_LIMIT, EntryNumber, Limit, Page
from app.web.routing import api_router

router = api_router("Accounts")


class NewAccount(Body):
    name: str = Field(strict=True, examples=["edc-gateway"])
    full_name: str = Field("", strict=True, description="As printed in signatures.")
    admin: bool = Field(False, strict=True)


class AccountChanges(Body):
    full_name: str | None = Field(None, strict=True)
    admin: bool | None = Field(None, strict=True)
    active: bool | None = Field(None, strict=True, description="False ends its sign-ins and tokens at once.")


class Invitation(BaseModel):
    account: AccountOut
    link: str = Field(description="Give it to the account's owner. It works once, within three days.")


@router.get("/accounts")
def list_accounts(
    work: Administrator,
    cursor: Annotated[str | None, Query(pattern=r"^[!-~]{1,80}$")] = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Page[AccountOut]:
    found = accounts(work, User.name > (cursor or ""), limit=limit + 1)
    return Page[AccountOut].of(found, limit, lambda account: account.name)


@router.post("/accounts", status_code=201)
def create_account(request: Request, new: NewAccount, work: AdministratorWriting) -> Invitation:
    user, link = administration.invite(work, **dict(new))
    return Invitation(account=account_of(work, user), link=full_address(request, link))


@router.get("/accounts/{name}")
def read_account(name: str, work: Administrator) -> AccountOut:
    return account_of(work, user_named(work, name))


@router.patch("/accounts/{name}")
def change_account(name: str, changes: AccountChanges, work: AdministratorWriting) -> AccountOut:
    """The last active administrator can be neither deactivated nor demoted."""
    return account_of(work, administration.change_account(work, name, **dict(changes)))


@router.post("/accounts/{name}/reset-password")
def reset_password(request: Request, name: str, work: AdministratorWriting) -> Invitation:
    """The old password and the account's sign-ins stop working. Its second factor and tokens stay."""
    link = administration.reset_password(work, name)
    return Invitation(account=account_of(work, user_named(work, name)), link=full_address(request, link))


@router.delete("/accounts/{name}/second-factor", status_code=204)
def reset_second_factor(name: str, work: AdministratorWriting) -> None:
    administration.reset_second_factor(work, name)


@router.get("/accounts/{name}/tokens")
def list_tokens(name: str, work: Administrator) -> Page[TokenOut]:
    return Page[TokenOut](items=listed_tokens(work, user_named(work, name)), next=None)


@router.delete("/accounts/{name}/tokens/{id}", status_code=204)
def revoke_token(name: str, id: EntryNumber, work: AdministratorWriting) -> None:
    tokens.revoke_token(work, user_named(work, name), id)
