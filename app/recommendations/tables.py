from typing import Any

from sqlalchemy.orm import Mapped

from app.ledger.tables import Recorded


class Recommendation(Recorded):
    """One refit, with all that is needed to repeat it."""

    __tablename__ = "recommendations"

    # The number of the last change to the patients or the design that it took in.
    basis: Mapped[int]
    design_seq: Mapped[int]
    patients: Mapped[list[dict[str, Any]]]
    data_hash: Mapped[str]
    engine_version: Mapped[str]
    # One of these two. A decision holds any random draw, so show it only through `conduct.concealment`.
    decision: Mapped[dict[str, Any] | None]
    failure: Mapped[str | None]
    # Only from 0.1.0: the signed decision whose advice a correction or a late DLT had changed.
    challenges: Mapped[int | None]
    # Keeps a concealed draw from being found by trying each dose against the published hashes.
    nonce: Mapped[str]
    # The versions of numpy, scipy and numba.
    libraries: Mapped[dict[str, Any] | None]
    # What conduct reads: a summary of any interim advice since the last refit, and lastly of the decision.
    advice: Mapped[list[dict[str, Any]] | None]
