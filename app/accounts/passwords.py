"""Changing how an account signs in."""

from sqlalchemy import delete

from app.accounts import throttle
from app.accounts.credentials import hash_password
from app.accounts.sign_ins import end_other_sign_ins
from app.accounts.tables import Identity, OneTimeLink, User
from app.ledger.chain import installation_ledger
from app.work import Work


def withdraw_credentials(work: Work, user: User) -> None:
    """The password, the identity at the provider, one-time links and other sign-ins all stop working."""
    end_other_sign_ins(work, user)
    user.password_hash = None
    work.session.execute(delete(Identity).where(Identity.user_id == user.id))
    work.session.execute(delete(OneTimeLink).where(OneTimeLink.user_id == user.id))
    throttle.forgive(work, user.name)


def set_password(work: Work, user: User, password: str, *, field: str = "password") -> None:
    password_hash = hash_password(password, user.name, user.full_name, field=field)
    withdraw_credentials(work, user)
    user.password_hash = password_hash
    installation_ledger(work).append("account.password_set", subject=user.name)
