"""The versions of a trial's design."""

from dataclasses import dataclass
from datetime import datetime

from app.conduct.signatures import signature_on
from app.conduct.tables import Amendment
from app.conduct.views import SignatureOut
from app.designs.comparison import DesignChange, changes_between
from app.errors import Conflict
from app.trials.record import TrialRecord
from app.trials.tables import DesignVersion
from engine import load_design


@dataclass(frozen=True)
class Version:
    version: int
    at: datetime
    author: str
    # The audit entry after which this version stood complete.
    as_of: int
    reason: str | None
    signature: SignatureOut | None
    changes: list[DesignChange]


def versions(record: TrialRecord) -> list[Version]:
    """Oldest first. Of a draft's edits, only the last is a version."""
    rows = list({row.version: row for row in record.rows(DesignVersion)}.values())
    designs, found = [load_design(row.design) for row in rows], []
    for position, row in enumerate(rows):
        signature = signature_on(record, row)
        proposals = [proposal for proposal in record.rows(Amendment) if proposal.seq < row.seq]
        found.append(
            Version(
                version=row.version,
                at=row.at,
                author=proposals[-1].author if proposals else row.author,
                as_of=signature.seq if signature else row.seq,
                reason=record.text(proposals[-1].reason_digest) if proposals else None,
                signature=SignatureOut.of(signature) if signature else None,
                changes=changes_between(*designs[position - 1 : position + 1]) if position else [],
            )
        )
    return found


def require_unchanged(record: TrialRecord, based_on: str) -> None:
    if based_on != str(record.design_version.seq):
        raise Conflict("The design has changed since you opened this page. Open it again to see how.")
