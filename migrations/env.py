"""Run by `dosepath serve` on its own connection, or by `alembic` on the database that the settings name."""

from typing import Literal

from alembic import context
from sqlalchemy import Connection

from app.database.base import UtcDateTime
from app.database.connection import Database
from app.settings import Settings
from app.tables import METADATA


def render_item(kind: str, item: object, _: object) -> str | Literal[False]:
    """A migration must not depend on application types, which may change."""
    return "sa.DateTime(timezone=True)" if kind == "type" and isinstance(item, UtcDateTime) else False


def run(connection: Connection) -> None:
    context.configure(connection, target_metadata=METADATA, render_item=render_item, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with Database(Settings()).writer.begin() as opened:
        run(opened)
