"""The one answer on a trial's conduct.

`conduct` reads the record from its first entry to its last. A slot is shut unless `Reading.allocation` finds a
decision in force that opens it, and a patient for whom it finds none raises a hold.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from app.conduct.core import earlier, holds
from app.conduct.core.allocation import Allocation, Withdrawn, allocate
from app.conduct.core.decided import Accepted, Decided, accepted, is_accepted, no_lower, reaches
from app.conduct.core.events import (
    Advice,
    Backfill,
    Cap,
    Event,
    Patient,
    Protocol,
    RefusedDlt,
    Reserved,
    Signed,
    Status,
)
from app.conduct.core.holds import Hold
from app.conduct.core.observed import Observed
from app.conduct.core.slots import Slot, remaining, same_doses
from engine import Design

Shut = Literal["not_active", "no_advice", "held", "halted"]


@dataclass(frozen=True)
class Conduct:
    # Why no slot at all is open, if a reason stands over them all.
    shut: Shut | None
    holds: Sequence[Hold]
    decision: Decided | None
    # The decision's slots and those for backfill that no patient has filled, reserved or not. None if shut.
    unfilled: Sequence[Slot]
    backfill: Sequence[Slot]
    # Those of the last signature, shut or not.
    signed_unfilled: Sequence[Slot]
    allocation: Allocation
    halted: bool
    awaits_signature: bool
    cap: Slot | None
    # The doses at which backfill may be open.
    cleared: Sequence[Slot]
    # The slots that were open to each patient on arrival. One who is still to be judged is left out.
    expected: Mapping[str, Sequence[Slot]]
    observed: Observed


def conduct(design: Design, events: Iterable[Event], *, fitted: bool = True) -> Conduct:
    """`design` is the first one. Without `fitted`, the last advice is known to be out of date."""
    reading = Reading(design)
    for event in events:
        reading.take(event)
    return reading.answer(fitted=fitted)


class Reading:
    """A record, read up to some entry."""

    def __init__(self, design: Design) -> None:
        self.design, self.status, self.automatic = design, "draft", False
        self.observed, self.expected = Observed(), dict[str, Sequence[Slot]]()
        self.advice: Advice | None = None
        # The changes that the advice has not taken in, and the holds that they raise when it does.
        self.news: list[Literal["arrival", "other"]] = []
        self.unseen: list[Hold] = []
        self.unjudged: list[Hold] = []
        # The entries of the last amendment, and of that or the last news of toxicity.
        self.amended = self.unsettled = 0
        self.raised: list[Hold] = []
        self.alerts: list[Hold] = []
        self.signed_for: list[Accepted] = []
        self.signed: Decided | None = None
        self.followed: Decided | None = None
        # The last decision but a wait, as it was first made: a refit that only fills its slots is no new one.
        self.grounds: Decided | None = None
        self.decided: dict[str | None, list[Slot]] = {}
        self.cohort_closed: dict[str | None, int] = {}
        self.cap: Slot | None = None
        self.backfill: list[Backfill] = []
        self.reservations: dict[str, Reserved] = {}
        self.revealed: list[Slot] = []
        self.withdrawn: list[Withdrawn] = []

    # What is open

    @property
    def holds(self) -> list[Hold]:
        return self.raised + self.alerts

    @property
    def room(self) -> int:
        return self.design.max_patients - self.observed.evaluable

    def unfilled(self, decision: Decided | None) -> list[Slot]:
        if decision is None or self.room <= 0:
            return []
        left = [slot for slot in decision.slots if self.cohort_closed.get(slot.group, 0) <= decision.since]
        for patient in self.observed.since(decision.since):
            left = remaining(left, [earlier.slot_used(patient, left)])
        return [replace(slot, patients=min(slot.patients, self.room)) for slot in left]

    @property
    def binding(self) -> Decided | None:
        """The signed decision, while it stands in the way of any other."""
        signed = self.signed
        return signed if signed and (signed.lasts or self.unfilled(signed)) else None

    @property
    def shut(self) -> Shut | None:
        if self.status != "active":
            return "not_active"
        return "held" if self.holds else "halted" if self.signed and self.signed.is_halt else None

    def allocation(self, *, shut: bool = False) -> Allocation:
        """As sites were last shown it, less the slots that patients have filled since."""
        decision = self.binding or self.followed
        slots = [] if shut or self.shut else self.unfilled(decision) + self._backfill_slots()
        return allocate(slots, list(self.reservations.values()), self.room, self._stays_good)

    def _stays_good(self, reserved: Slot) -> bool:
        """Without a signature the dose moves with each refit, and one reserved lower down may still be given."""
        if reserved.backfill or self.binding or self.advice is None:
            return False
        return reaches(self.design, self.advice, reserved) and reserved.capped(self.cap).same_dose(reserved)

    def _backfill_slots(self) -> list[Slot]:
        return [
            left
            for offer in self.backfill
            if any(map(offer.slot.same_dose, self._cleared()))
            for left in remaining([offer.slot], (p.given for p in self.observed.since(offer.seq)))
        ]

    def _cleared(self) -> list[Slot]:
        if self.advice is None or self.advice.course in ("stop", "complete") or self._has_ended:
            return []
        return [
            replace(dose, backfill=True) for dose in self.advice.tolerated if self._is_under_decided(dose)
        ]

    @property
    def _has_ended(self) -> bool:
        return holds.STOP in self.raised or (self.signed is not None and self.signed.lasts)

    def _is_under_decided(self, dose: Slot) -> bool:
        decided = self.decided.get(dose.group, [])
        return bool(decided) and not any(slot.capped(self.cap).not_above(dose) for slot in decided)

    def answer(self, *, fitted: bool) -> Conduct:
        current = fitted and self.advice is not None and not self.news
        shut = self.shut if current or self.status != "active" else "no_advice"
        signed = self.signed
        decision = (
            self.binding or self.followed or (signed if signed and signed.advice is self.advice else None)
        )
        return Conduct(
            shut=shut,
            holds=holds.merged(self.raised + self.unseen + self.alerts * current),
            decision=decision,
            unfilled=[] if shut else self.unfilled(decision),
            backfill=[] if shut else self._backfill_slots(),
            signed_unfilled=self.unfilled(signed),
            allocation=self.allocation(shut=not current),
            halted=signed is not None and signed.is_halt,
            awaits_signature=current and self.status in ("active", "suspended") and self._awaits_signature(),
            cap=self.cap,
            cleared=self._cleared() if current else [],
            expected=self.expected,
            observed=self.observed,
        )

    def _awaits_signature(self) -> bool:
        advice, signed = self.advice, self.signed
        assert advice is not None
        if self.holds or (signed and signed.advice is advice):
            return bool(self.holds)
        if signed and signed.lasts:
            return advice.course != signed.advice.course
        if unfilled := self.unfilled(signed):
            # One population may have used its slots while the others' are still open.
            return not all(any(map(slot.same_queue, unfilled)) for slot in advice.slots)
        return not self.automatic and advice.course != "wait"

    # What each entry does

    def take(self, event: Event) -> None:
        match event:
            case Patient():
                self._patient(event)
            case Protocol():
                self.unseen += self.observed.amend(self.design, event.design)
                self.design, self.amended, self.unsettled = event.design, event.seq, event.seq
                self.news.append("other")
            case RefusedDlt():
                self.unseen.append(holds.refused(event))
                self.news.append("other")
            case Reserved(slot=None):
                self.reservations.pop(event.patient_id.casefold(), None)
            case Reserved(slot=Slot() as slot):
                self.reservations[event.patient_id.casefold()] = event
                self.revealed.append(slot)
            case _:
                shown, lenient = self.allocation(), self._is_lenient(event)
                self._change_course(event)
                self._note_withdrawn(event, shown, lenient)

    def _is_lenient(self, event: Event) -> bool:
        if isinstance(event, Advice):
            return "other" not in self.news
        return isinstance(event, Status) and event.status == "suspended"

    def _change_course(self, event: Event) -> None:
        match event:
            case Advice():
                self._advice(event)
            case Signed():
                self._signed(event)
            case Status():
                self.status, self.automatic = event.status, event.automatic
                self.followed = self.followed if self.automatic else None
                if event.closing and self.advice:
                    self._signed(Signed(event.seq, event.on, "complete", alerts=self.advice.alerts))
            case Cap():
                self._cap(event)
            case Backfill():
                self.backfill = [other for other in self.backfill if not other.slot.same_dose(event.slot)]
                self.backfill += [event] * (event.slot.patients > 0)
            case _:
                raise TypeError(f"Conduct does not know {type(event).__name__}.")
        # Backfill that has ended comes back only with a signature of its own.
        self.backfill = [b for b in self.backfill if not self._has_ended and self._is_under_decided(b.slot)]
        halted = "halted" if self.signed and self.signed.is_halt else None
        self.observed.pause(halted if self.status in ("draft", "active") else self.status, event.on)

    def _note_withdrawn(self, event: Event, shown: Allocation, lenient: bool) -> None:
        on = None if isinstance(event, Advice) and event.interim else event.on
        signature = isinstance(event, Signed | Cap) or (isinstance(event, Status) and event.closing)
        lost = [Withdrawn(slot, who, on, signature, lenient) for slot, who in shown.offers()]
        older = [replace(w, on=w.on or on, by_signature=w.by_signature or signature) for w in self.withdrawn]
        still_offered = [slot for slot, _ in self.allocation().offers()]
        self.withdrawn = [w for w in older + lost if not any(map(w.slot.takes, still_offered))]

    def _advice(self, advice: Advice) -> None:
        previous, self.advice = self.advice, advice
        self.raised += self.unseen + self.unjudged
        self.expected |= {who: () for hold in self.unjudged for who in hold.patients}
        self.unseen, self.unjudged, self.news = [], [], []
        if advice.challenged is not None:
            unsigned = self.observed.since(self.signed.since if self.signed else 0) * self.automatic
            self.raised = list(earlier.needed_review(self.design, advice, unsigned))
        if advice.changed_by:
            self.raised.append(holds.changed_advice(advice.changed_by))
        if previous and previous.version != advice.version and not _same_advice(previous, advice):
            self.raised.append(holds.UPGRADED)
        running = self.status != "closed"
        if running:
            self._check_signed(advice)
        binding = self.binding
        self.alerts = [
            holds.alerted(alert)
            for alert in advice.alerts
            if (running or advice.course == "complete")
            and not is_accepted(alert, advice, self.signed_for, self.observed, binding)
        ]
        self._follow(advice.seq - advice.interim)

    def _check_signed(self, advice: Advice) -> None:
        """A signer saw the advice of the day. That covers no worse advice, until toxicity or an amendment."""
        binding = self.binding
        unfilled = self.unfilled(binding)
        if advice.course == "stop" and not (binding and binding.advice.course == "stop"):
            self.raised.append(holds.STOP)
        if binding is None or binding.signed is None or not unfilled:
            # The one hold that ends unsigned: its slots have been filled, and the next dose is a new matter.
            self.raised = [hold for hold in self.raised if hold != holds.UNSUPPORTED]
            return
        quiet = self.unsettled < binding.signed.seq
        for slot in unfilled:
            if not reaches(self.design, advice, slot) and not (
                quiet and no_lower(binding.advice, advice, slot)
            ):
                self.raised.append(holds.UNSUPPORTED)

    def _follow(self, since: int) -> None:
        """Where no approval is needed, the advice is the decision unless something stands in its way."""
        self.followed = None
        if self.advice is None or not self.automatic or self.holds or self.binding:
            return
        slots = [slot.capped(self.cap) for slot in self.advice.slots]
        if self._leaves_cohort_short(slots):
            self.raised.append(holds.LEFT_SHORT)
            return
        self.followed = Decided(self.advice.course, slots, since, self.advice)
        self._decide(self.followed)
        # While an override's patients are awaited, one who is not evaluable is replaced at its dose.
        self.signed = self.signed if self.advice.course == "wait" else None

    def _leaves_cohort_short(self, slots: Sequence[Slot]) -> bool:
        if self.grounds is None or self.amended > self.grounds.since:
            return False
        treated = [patient.given for patient in self.observed.since(self.grounds.since)]
        begun = [left for left in self.unfilled(self.grounds) if any(map(left.takes, treated))]
        return any(left.below(slot) for left in begun for slot in slots)

    def _decide(self, decision: Decided) -> None:
        if decision.course == "wait":
            return
        left = self.unfilled(self.grounds)
        only_fills = all(
            any(old.takes(new) and new.patients <= old.patients for old in left) for new in decision.slots
        )
        if decision.is_override or not decision.slots or not only_fills:
            self.grounds, self.revealed = decision, []
        for group in {slot.group for slot in decision.slots}:
            self.decided[group] = [dose for dose in decision.reach if dose.group == group]

    def _signed(self, signed: Signed) -> None:
        assert self.advice is not None
        decision = Decided(signed.course, signed.slots, signed.seq, self.advice, signed)
        kept = [] if signed.override else self.signed_for
        self.signed_for = kept + accepted(signed.alerts, decision, self.observed)
        self.raised, self.alerts = [], []
        self._decide(decision)
        # An approval that was not needed lifts the holds, and the trial goes on under its policy.
        binds = signed.override or signed.always_binds or decision.lasts or not self.automatic
        self.signed, self.followed = (decision, None) if binds else (None, decision)

    def _cap(self, cap: Cap) -> None:
        self.cap = cap.dose
        if self.signed and self.signed.course == "treat":
            # What the cap has lowered stays lowered when it is lifted.
            lowered = [slot.capped(cap.dose) for slot in self.unfilled(self.signed)]
            self.signed = replace(self.signed, slots=lowered, since=cap.seq)
        if not self.news:
            self._follow(cap.seq)

    def _patient(self, patient: Patient) -> None:
        before = self.observed.present(patient.id)
        if before is None:
            self._arrival(patient)
        elif patient.counts and not before.counts and self._slot_was_given_away(patient):
            self.unseen.append(holds.off_the_decision(self.design, patient, ()))
        self.news.append("other" if before else "arrival")
        self.unseen += self.observed.record(self.design, patient)
        if patient.toxicity != (before.toxicity if before else None):
            self.unsettled = patient.seq
        if patient.closes_cohort and not (before and before.closes_cohort) and not patient.given.backfill:
            if not patient.by_signer and any(map(patient.given.same_queue, self.unfilled(self.grounds))):
                self.unseen.append(holds.closed_short(patient))
            self.cohort_closed[patient.given.group] = patient.seq

    def _slot_was_given_away(self, patient: Patient) -> bool:
        grounds = self.grounds
        if grounds is None or patient.given.backfill or patient.entered_seq < grounds.since:
            return False
        return not any(slot.takes(patient.given) for slot in self.unfilled(grounds))

    def _open_to(self, patient: Patient) -> list[Slot]:
        allocation = self.allocation()
        if booking := allocation.booking_for(patient.id):
            return [booking.slot] * booking.honoured + ([booking.turn] if booking.turn else [])
        # A draw is concealed until it is reserved, so nobody can have followed it.
        return [s for s in allocation.open if not s.randomised or any(map(s.same_dose, self.revealed))]

    def _excuse(self, patient: Patient) -> Withdrawn | None:
        return next((w for w in self.withdrawn if w.slot.takes(patient.given) and w.excuses(patient)), None)

    def wants_advice(self, patient: Patient) -> bool:
        """Whether a new patient is to be judged by an automatic decision that no refit has yet made."""
        if not (self.automatic and self.news and self.status == "active") or self.observed.present(
            patient.id
        ):
            return False
        if self.raised or self.unseen or self.binding or patient.given.backfill:
            return False
        return not any(slot.takes(patient.given) for slot in self._open_to(patient)) and not self._excuse(
            patient
        )

    def _arrival(self, patient: Patient) -> None:
        expected, excuse = self._open_to(patient), self._excuse(patient)
        self.expected[patient.id] = expected
        if any(slot.takes(patient.given) for slot in expected):
            self.withdrawn = [w for w in self.withdrawn if not w.slot.same_queue(patient.given)]
        elif excuse:
            self.expected[patient.id] = [excuse.slot]
            self.withdrawn.remove(excuse)
            self.withdrawn += [
                replace(excuse, slot=left) for left in remaining([excuse.slot], [patient.given])
            ]
            if excuse.by_signature:
                self.unseen.append(holds.given_when(self.design, patient, holds.UNKNOWN_TO_SIGNER))
        elif not expected and self.wants_advice(patient):
            del self.expected[patient.id]
            self.unjudged.append(holds.off_the_decision(self.design, patient, ()))
        else:
            decided = self.unfilled(self.binding or self.grounds) * bool(self.holds)
            if not expected and not any(slot.randomised or slot.takes(patient.given) for slot in decided):
                # Under a hold, it says more to name the dose that had been decided.
                self.expected[patient.id] = decided
            self.unseen.append(holds.off_the_decision(self.design, patient, self.expected[patient.id]))
        if patient.judged_by is not None:
            self.expected[patient.id] = patient.judged_by
        self.reservations.pop(patient.id.casefold(), None)


def _same_advice(first: Advice, second: Advice) -> bool:
    counts = [[slot.patients for slot in advice.slots] for advice in (first, second)]
    return first.course == second.course and same_doses(first.reach, second.reach) and counts[0] == counts[1]
