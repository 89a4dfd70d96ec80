"""In the browser, a signer ticks each hold that the signature will lift."""

from app.conduct.core.holds import Hold
from app.conduct.standing import Standing
from app.forms import Form
from app.ledger.hashing import digest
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
