"""Reading and extending one audit chain and the rows that it vouches for."""

import secrets
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

from sqlalchemy import Executable, Select, bindparam, exists, select

from app import clock
from app.ledger.hashing import entry_hash, row_hash, text_digest
from app.ledger.tables import INSTALLATION_CHAIN, AuditEntry, Chain, Recorded, StoredText
from app.work import Work
from engine.caching import cached_property

Row = TypeVar("Row", bound=Recorded)
Value = TypeVar("Value")
Values = dict[str, Any]

REDACTED = "[redacted]"


class Tip(NamedTuple):
    length: int
    head: str


# These queries are built once, as building one takes longer than running it.
@cache
def _oldest_first(table: type[Recorded]) -> Select[Any]:
    within = table.trial_id == bindparam("id"), table.seq <= bindparam("length")
    return select(table).where(*within).order_by(table.seq)


@cache
def _newest(table: type[Recorded]) -> Select[Any]:
    return _oldest_first(table).order_by(None).order_by(table.seq.desc()).limit(1)


@cache
def _any_rows(tables: tuple[type[Recorded], ...]) -> Executable:
    return select(*(exists().where(table.trial_id == bindparam("id")) for table in tables))


class Ledger:
    """Every read stops at the entry that was the last when the first read began, so a request sees one state.

    In a writing transaction that first read also takes the chain's lock.
    """

    role: str | None = None

    def __init__(self, work: Work, chain_id: int) -> None:
        self.work, self.chain_id = work, chain_id
        self._rows: dict[type[Recorded], list[Any]] = {}
        self._latest: dict[type[Recorded], Any] = {}
        self._asked: set[type[Recorded]] = set()
        self._texts: dict[str, str] = {}
        self._worked_out: dict[str, tuple[int, Any]] = {}

    @cached_property
    def _chain(self) -> Chain:
        lock = {"key_share": True} if self.work.writing else None
        return self.work.session.get_one(Chain, self.chain_id, with_for_update=lock, populate_existing=True)

    @cached_property
    def tip(self) -> Tip:
        return Tip(self._chain.length, self._chain.head)

    @property
    def _bounds(self) -> dict[str, int]:
        return {"id": self.chain_id, "length": self.tip.length}

    def rows(self, table: type[Row]) -> Sequence[Row]:
        """Oldest first."""
        if table not in self._rows:
            self._rows[table] = list(self.work.session.scalars(_oldest_first(table), self._bounds))
        return self._rows[table]

    def skip_empty(self, tables: tuple[type[Recorded], ...]) -> None:
        """Learn in one query which of these seldom used tables hold nothing, in place of asking each."""
        unread = tuple(table for table in tables if table not in self._rows and table not in self._asked)
        if unread and self.tip.length:
            self._asked.update(unread)
            found = self.work.session.execute(_any_rows(unread), {"id": self.chain_id}).one()
            self._rows |= {table: [] for table, used in zip(unread, found, strict=True) if not used}

    def latest(self, table: type[Row]) -> Row | None:
        if table in self._rows:
            return cast(Row | None, next(reversed(self._rows[table]), None))
        if table not in self._latest:
            self._latest[table] = self.work.session.scalar(_newest(table), self._bounds)
        return cast(Row | None, self._latest[table])

    def row(self, table: type[Row], seq: int) -> Row | None:
        return self.work.session.get(table, (self.chain_id, seq)) if 0 < seq <= self.tip.length else None

    def worked_out(self, name: str, compute: Callable[[], Value]) -> Value:
        """Computed once for this reader, and again only when the chain has grown."""
        if name not in self._worked_out or self._worked_out[name][0] != self.tip.length:
            self._worked_out[name] = self.tip.length, compute()
        return cast(Value, self._worked_out[name][1])

    def keep_text(self, body: str | None) -> str | None:
        """Store free text where it can be redacted, and return the digest that stands for it."""
        if not body:
            return None
        salt = secrets.token_hex(16)
        digest = text_digest(salt, body)
        self.work.session.add(StoredText(chain_id=self._chain.id, digest=digest, salt=salt, body=body))
        self._texts[digest] = body
        return digest

    def load_texts(self, digests: Sequence[str | None]) -> None:
        if wanted := {digest for digest in digests if digest and digest not in self._texts}:
            query = select(StoredText).where(
                StoredText.chain_id == self.chain_id, StoredText.digest.in_(wanted)
            )
            found = {text.digest: text.body for text in self.work.session.scalars(query)}
            self._texts |= {digest: found.get(digest) or REDACTED for digest in wanted}

    def text(self, digest: str | None) -> str | None:
        self.load_texts([digest])
        return self._texts[digest] if digest else None

    def append(
        self,
        action: str,
        *,
        subject: str | None = None,
        row: Recorded | None = None,
        old: Values | None = None,
        new: Values | None = None,
        reason: str | None = None,
        reason_digest: str | None = None,
    ) -> AuditEntry:
        """Log an event, and store its row. In `old` and `new`, a key ending in `_digest` names a kept text.

        A reason that the row also refers to is kept once and passed by its digest, so one redaction erases it.
        """
        assert self.work.writing
        assert self.tip.length == self._chain.length, "This ledger is a view of the past"
        actor = self.work.actor
        entry = AuditEntry(
            chain_id=self.chain_id,
            seq=self.tip.length + 1,
            at=clock.now(),
            actor=actor.name,
            role=self.role,
            channel=actor.channel,
            action=action,
            subject=subject,
            old=old or None,
            new=new or None,
            reason_digest=reason_digest or self.keep_text(reason),
            previous_hash=self.tip.head,
        )
        if row is not None:
            row.trial_id, row.seq, row.at, row.author = self.chain_id, entry.seq, entry.at, actor.name
            entry.row_table, entry.row_hash = row.__tablename__, row_hash(row)
            self.work.session.add(row)
            self._latest[type(row)] = row
            if type(row) in self._rows:
                self._rows[type(row)].append(row)
        entry.hash = entry_hash(entry)
        self.work.session.add(entry)
        self._chain.length, self._chain.head = self.tip = Tip(entry.seq, entry.hash)
        return entry


def installation_ledger(work: Work) -> Ledger:
    """A transaction that also writes to a trial must touch the trial first, so that locks keep one order."""
    ledger = Ledger(work, INSTALLATION_CHAIN)
    ledger.role = "administrator" if work.actor.admin else None
    return ledger
