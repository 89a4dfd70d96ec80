"""What holds are raised from and lifted by, dose caps, lapsing reservations and library versions."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from app.database.append_only import make_append_only

revision = "0006_holds"
down_revision = "0005_simulations"

_JSON = sa.JSON(none_as_null=True)
# All null in earlier rows, which leaves their hashes as they were.
_ADDED: list[tuple[str, str, sa.types.TypeEngine[Any]]] = [
    ("recommendations", "libraries", _JSON),
    ("recommendations", "advice", _JSON),
    ("patient_versions", "by_signer", sa.Boolean()),
    ("patient_versions", "override_seq", sa.Integer()),
    ("dose_decisions", "holds", _JSON),
    ("dose_decisions", "alerts", _JSON),
    ("reservations", "lapses_at", sa.DateTime(timezone=True)),
    ("trial_states", "reservation_days", sa.Integer()),
]


def _create_recorded(table: str, *columns: sa.Column[Any]) -> None:
    op.create_table(
        table,
        sa.Column("trial_id", sa.Integer(), nullable=False),
        sa.Column("seq", sa.Integer(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("author", sa.Text(), nullable=False),
        *columns,
        sa.ForeignKeyConstraint(["trial_id"], ["trials.id"], name=op.f(f"fk_{table}_trial_id")),
        sa.PrimaryKeyConstraint("trial_id", "seq", name=op.f(f"pk_{table}")),
    )
    make_append_only(table)


def upgrade() -> None:
    for table, name, kind in _ADDED:
        op.add_column(table, sa.Column(name, kind, nullable=True))
    _create_recorded(
        "refused_dlts",
        sa.Column("patient_id", sa.Text(), nullable=False),
        sa.Column("sent", _JSON, nullable=False),
        sa.Column("kept", sa.Text(), nullable=False),
    )
    _create_recorded(
        "dose_caps",
        sa.Column("dose", _JSON, nullable=True),
        sa.Column("reason_digest", sa.Text(), nullable=True),
    )
    _mail_holds_to_those_who_follow_stops()


def _mail_holds_to_those_who_follow_stops() -> None:
    """A webhook's receiver is a program, and is sent no kind of event that it has not asked for."""
    destinations = sa.table(
        "notification_destinations", sa.column("id"), sa.column("kind"), sa.column("events", sa.JSON())
    )
    connection = op.get_bind()
    for row in connection.execute(sa.select(destinations).where(destinations.c.kind == "email")).all():
        if "trial.safety_stop" in row.events:
            update = destinations.update().where(destinations.c.id == row.id)
            connection.execute(update.values(events=[*row.events, "hold.raised"]))
