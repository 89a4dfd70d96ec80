"""What a version of a patient does. One for whom no slot was shown raises a hold."""

from app.conduct.core import holds
from app.conduct.core.allocation import Withdrawn
from app.conduct.core.events import Patient
from app.conduct.core.slots import Slot, remaining
from app.conduct.core.state import State


def take_patient(state: State, patient: Patient) -> None:
    before = state.observed.present(patient.id)
    if before is None:
        _judge_arrival(state, patient)
    elif patient.counts and not before.counts and _slot_was_given_away(state, patient):
        state.unseen.append(holds.off_the_decision(state.design, patient, ()))
    state.news.append("other" if before else "arrival")
    state.unseen += state.observed.record(state.design, patient)
    if patient.toxicity != (before.toxicity if before else None):
        state.unsettled = patient.seq
    if patient.closes_cohort and not (before and before.closes_cohort) and not patient.given.backfill:
        if not patient.by_signer and any(map(patient.given.same_queue, state.unfilled(state.grounds))):
            state.unseen.append(holds.closed_short(patient))
        state.cohort_closed[patient.given.group] = patient.seq


def wants_advice(state: State, patient: Patient) -> bool:
    """Whether a new patient is to be judged by an automatic decision that no refit has yet made."""
    if not (state.automatic and state.news and state.status == "active"):
        return False
    if state.observed.present(patient.id) or patient.given.backfill:
        return False
    if state.raised or state.unseen or state.binding:
        return False
    return not any(slot.takes(patient.given) for slot in _open_to(state, patient)) and not _excuse(
        state, patient
    )


def _judge_arrival(state: State, patient: Patient) -> None:
    expected, given = _open_to(state, patient), patient.given
    state.expected[patient.id] = expected
    if any(slot.takes(given) for slot in expected):
        # The trial has moved on: whoever now turns up at an earlier dose is out of order.
        state.withdrawn = [shut for shut in state.withdrawn if not shut.slot.same_queue(given)]
    elif excuse := _excuse(state, patient):
        state.expected[patient.id] = [excuse.slot]
        state.withdrawn.remove(excuse)
        state.withdrawn += [excuse.at(left) for left in remaining([excuse.slot], [given])]
        if excuse.by_signature:
            state.unseen.append(holds.given_when(state.design, patient, holds.UNKNOWN_TO_SIGNER))
    elif not expected and wants_advice(state, patient):
        del state.expected[patient.id]
        state.unjudged.append(holds.off_the_decision(state.design, patient, ()))
    else:
        decided = state.unfilled(state.binding or state.grounds) if state.holds else []
        if not expected and not any(slot.randomised or slot.takes(given) for slot in decided):
            # Under a hold, it says more to name the dose that had been decided.
            state.expected[patient.id] = decided
        state.unseen.append(holds.off_the_decision(state.design, patient, state.expected[patient.id]))
    if patient.judged_by is not None:
        state.expected[patient.id] = list(patient.judged_by)
    state.reservations.pop(patient.id.casefold(), None)


def _open_to(state: State, patient: Patient) -> list[Slot]:
    allocation = state.allocation()
    if booking := allocation.booking_for(patient.id):
        slots = [booking.slot] * booking.honoured + ([booking.turn] if booking.turn else [])
    else:
        slots = list(allocation.open)
    # A draw is concealed until it is reserved, so nobody can have followed it.
    known = state.revealed + ([booking.slot] if booking else [])
    return [slot for slot in slots if not slot.randomised or any(map(slot.same_dose, known))]


def _excuse(state: State, patient: Patient) -> Withdrawn | None:
    return next((shut for shut in state.withdrawn if shut.excuses(patient)), None)


def _slot_was_given_away(state: State, patient: Patient) -> bool:
    grounds = state.grounds
    if grounds is None or patient.given.backfill or patient.entered_seq < grounds.since:
        return False
    return not any(slot.takes(patient.given) for slot in state.unfilled(grounds))
