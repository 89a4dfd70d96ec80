"""`Idempotency-Key`: a request that is sent again gets its first outcome, and is not carried out twice."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Header, Response

from app.patients.tables import IdempotencyKey
from app.recording.deliveries import fingerprint
from app.trials.record import TrialRecord
from engine import InputError

Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,200}$",
        description="New for each change and the same for its retries, such as a UUID.",
    ),
]


def once(
    record: TrialRecord,
    key: str | None,
    request: object,
    response: Response,
    act: Callable[[], dict[str, Any]],
) -> dict[str, Any]:
    """The outcome of `act`, kept in the same transaction. A refused request does not use up its key."""
    if key is None:
        return act()
    # Reading the tip takes the trial's lock, so a racing twin waits here and then finds the key.
    assert record.work.writing
    _ = record.tip
    session, author, asked = record.work.session, record.work.actor.name, fingerprint(record, request)
    stored = session.get(IdempotencyKey, (record.chain_id, author, key))
    if stored is None:
        outcome = act()
        session.add(
            IdempotencyKey(
                trial_id=record.chain_id, author=author, key=key, fingerprint=asked, outcome=outcome
            )
        )
        return outcome
    if stored.fingerprint != asked:
        raise InputError("Idempotency-Key", "This key was used for a different request. Use a new one.")
    response.headers["Idempotent-Replayed"] = "true"
    return stored.outcome
