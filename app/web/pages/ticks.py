"""In the browser, a signer ticks each hold that the signature will lift, and signs only what was shown."""

from app.conduct.core.holds import Hold
from app.conduct.currency import basis
from app.conduct.standing import Standing
from app.errors import Conflict
from app.forms import Form
from app.ledger.hashing import digest
from app.trials.record import TrialRecord
from engine import InputError
from engine.errors import Problem


def hold_ticks(standing: Standing) -> dict[str, Hold]:
    """Named by their text, so that a tick on a form shown again cannot pass to another hold."""
    return {f"hold-{digest(hold.text)[:12]}": hold for hold in standing.holds}


def require_ticks(standing: Standing, form: Form) -> None:
    current = standing.recommendation
    # A form for an earlier recommendation is refused for that, which says more.
    if current is None or form["recommendation_id"] != str(current.seq):
        return
    missing = [name for name in hold_ticks(standing) if not form.checked(name)]
    if missing:
        raise InputError.of(Problem(name, "Tick this hold once you have looked into it.") for name in missing)


def require_unchanged(record: TrialRecord, form: Form) -> None:
    """For a signature that names no recommendation. The form's `basis` is that of the page which showed it."""
    if form["basis"] not in ("", str(basis(record))):
        form.values.pop("acknowledge", None)
        raise Conflict("The record has changed since you opened this page. Read it again before you sign.")
