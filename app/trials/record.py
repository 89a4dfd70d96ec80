"""One trial's record, as one member sees it at one moment."""

from collections.abc import Callable, Hashable, Sequence
from datetime import datetime
from typing import Any, TypeVar

from sqlalchemy import bindparam, func, select, tuple_

from app.errors import Conflict, Forbidden, NotFound
from app.ledger.chain import REDACTED, Ledger, Tip
from app.ledger.tables import AuditEntry, Chain, Recorded, StoredText
from app.trials.roles import PERMISSIONS, READING, Permission
from app.trials.tables import DesignVersion, Status, Trial, TrialState
from app.work import Work
from engine import Design, load_design
from engine.caching import cached_property
from engine.wording import listed

Value = TypeVar("Value")

_TIP = select(Chain.length, Chain.head).where(Chain.id == bindparam("id"))


class TrialRecord(Ledger):
    def __init__(self, work: Work, trial: Trial, role: str | None = None) -> None:
        super().__init__(work, trial.id)
        self.trial, self.role = trial, role
        self.past: datetime | None = None
        self._design: tuple[int, Design] | None = None

    @cached_property
    def tip(self) -> Tip:
        if self.work.writing:
            return super().tip
        # Often a reader's only query, so it is made once and builds no object.
        return Tip(*self.work.session.connection().execute(_TIP, {"id": self.chain_id}).one())

    @property
    def code(self) -> str:
        return self.trial.code

    @property
    def seed(self) -> int:
        return int(self.trial.seed, 16)

    def remembered(self, name: Hashable, compute: Callable[[], Value]) -> Value:
        """Worked out once for each length of the record, and then shared by all its readers in this process.

        So the value must follow from the record and `name` alone, not from the reader or the clock, and
        nobody may change it.
        """
        if not self._is_shared:
            return compute()
        return self.work.installation.recent.get((self.chain_id, name), self.tip, compute)

    @property
    def _is_shared(self) -> bool:
        # A subclass stands for something other than what is stored, such as an archive or a rehearsal.
        return type(self) is TrialRecord and not self.work.writing and self.past is None

    @property
    def state(self) -> TrialState:
        return self.remembered("state", self._read_state)

    def _read_state(self) -> TrialState:
        state = self.latest(TrialState)
        assert state is not None
        if self._is_shared and state in self.work.session:
            # Other requests will use it, whatever becomes of this one's session.
            self.work.session.expunge(state)
        return state

    @property
    def title(self) -> str:
        return self.remembered("title", lambda: self.text(self.state.title_digest) or "")

    @property
    def design_version(self) -> DesignVersion:
        version = self.latest(DesignVersion)
        assert version is not None
        return version

    @property
    def design(self) -> Design:
        version = self.design_version
        if self._design is None or self._design[0] != version.seq:
            self._design = version.seq, load_design(version.design)
        return self._design[1]

    def may(self, permission: Permission) -> bool:
        roles = (self.role, self.work.actor.only_role or self.role)
        allowed = all(permission in PERMISSIONS.get(role or "", ()) for role in roles)
        return allowed and (self.past is None or permission in READING)

    def require(self, permission: Permission) -> None:
        if not self.may(permission):
            role = (self.work.actor.only_role or self.role or "").replace("_", " ")
            raise Forbidden(f"Your role, {role}, may not {permission.value}.")

    def require_status(self, *allowed: Status, to: str) -> None:
        if self.state.status not in allowed:
            raise Conflict(f"The trial is {self.state.status}; it must be {listed(allowed, 'or')} to {to}.")

    def append(self, action: str, **content: Any) -> AuditEntry:
        entry = super().append(action, **content)
        for listener in self.work.installation.listeners:
            listener(self, entry)
        return entry

    def log_access(self, action: str, **content: Any) -> None:
        """Log something, such as an export, from a request that only reads."""

        def write() -> None:
            with self.work.installation.writing(self.work.actor) as work:
                TrialRecord(work, self.trial, self.role).append(action, **content)

        self.work.after_commit.append(write)

    def afresh(self) -> "TrialRecord":
        """The record as it is now. Ends the reading transaction, whose snapshot may be older."""
        assert not self.work.writing
        self.work.session.reset()
        return TrialRecord(self.work, self.trial, self.role)

    def as_of(self, moment: int | datetime) -> "TrialRecord":
        """The record as it was just after an audit entry, given by its number, or at a time."""
        reached = AuditEntry.at <= moment if isinstance(moment, datetime) else AuditEntry.seq <= moment
        entries = select(AuditEntry).where(
            AuditEntry.chain_id == self.chain_id, AuditEntry.seq <= self.tip.length
        )
        entry = self.work.session.scalar(entries.where(reached).order_by(AuditEntry.seq.desc()).limit(1))
        past = TrialRecord(self.work, self.trial, self.role)
        if entry is not None:
            past.tip, past.past = Tip(entry.seq, entry.hash), entry.at
        if entry is None or past.latest(DesignVersion) is None:
            raise NotFound("The trial had not been set up at that moment.")
        return past


def preload(
    records: Sequence[TrialRecord], *, whole: Sequence[type[Recorded]], latest: Sequence[type[Recorded]]
) -> None:
    """Read tables for many trials at once, so that a list costs a fixed number of queries."""
    if not records:
        return
    session, by_id = records[0].work.session, {record.chain_id: record for record in records}
    for chain in session.scalars(select(Chain).where(Chain.id.in_(by_id))):
        by_id[chain.id].tip = Tip(chain.length, chain.head)
    for table in list[type[Recorded]]([*whole, TrialState]):
        for record in records:
            record._rows[table] = []
        for row in session.scalars(select(table).where(table.trial_id.in_(by_id)).order_by(table.seq)):
            if row.seq <= by_id[row.trial_id].tip.length:
                by_id[row.trial_id]._rows[table].append(row)
    for table in latest:
        for record in records:
            record._latest[table] = None
        newest = (
            select(table.trial_id, func.max(table.seq))
            .where(table.trial_id.in_(by_id))
            .group_by(table.trial_id)
        )
        for row in session.scalars(select(table).where(tuple_(table.trial_id, table.seq).in_(newest))):
            by_id[row.trial_id]._latest[table] = row
            if row.seq > by_id[row.trial_id].tip.length:
                # Written since the tip was read; the record will look up the one before it.
                del by_id[row.trial_id]._latest[table]
    titles = [record.state.title_digest for record in records]
    for text in session.scalars(
        select(StoredText).where(StoredText.chain_id.in_(by_id), StoredText.digest.in_(titles))
    ):
        by_id[text.chain_id]._texts[text.digest] = text.body or REDACTED
