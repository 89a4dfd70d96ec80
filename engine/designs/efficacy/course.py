"""The course that dose finding on toxicity and efficacy follows. A design supplies `fit` and `propose`."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import ClassVar

from engine.decision import Action, DoseSummary
from engine.designs.base import Family
from engine.designs.efficacy.admissibility import ScreenedDesign
from engine.designs.efficacy.arm import Arm, Offer
from engine.designs.efficacy.fits import PairedFit
from engine.errors import InputError
from engine.patients import Patient
from engine.review import Place, Review, Verdict
from engine.rules.gates import completion_gate, safety_gate, sample_size_gate, wait_for
from engine.rules.safety import Limits
from engine.rules.stopping import LowestTooToxic, PatientsAtDose, Precision
from engine.wording import counted, percent


def wait_for_responses(review: Review[PairedFit], patients: Iterable[Patient]) -> Verdict | None:
    pending = [patient for patient in patients if patient.response is None]
    return wait_for(review, pending, "response") if pending else None


class PhaseOneTwoDesign(ScreenedDesign):
    family: ClassVar[Family] = "Toxicity and efficacy"
    # False where the model counts a pending response by its follow-up.
    waits_for_responses: ClassVar[bool] = True

    def check(self) -> None:
        super().check()
        usable = (LowestTooToxic,) if self.group_names else (LowestTooToxic, PatientsAtDose, Precision)
        for index, rule in enumerate(self.stopping):
            if not isinstance(rule, usable):
                why = (
                    "each group has its own dose" if self.group_names else "it takes no account of responses"
                )
                raise InputError(f"stopping.{index}.rule", f"This design cannot use {rule.rule}: {why}.")

    @abstractmethod
    def candidates(self, arm: Arm) -> Sequence[int]:
        """The cells within the design's reach for the next cohort."""

    @abstractmethod
    def choose(self, arm: Arm, cells: Sequence[int]) -> Offer:
        """The design's choice among admissible candidates, with its reason."""

    def propose(self, arm: Arm) -> Offer | None:
        """None where no dose is admissible."""
        admissible = self.admissible(arm, self.candidates(arm))
        if allowed := self.within_limits(arm, admissible):
            return self.choose(arm, allowed)
        return Offer(Limits(arm).step(arm.history.current)) if admissible else None

    def admissible(self, arm: Arm, cells: Iterable[int]) -> list[int]:
        objections = {cell: self.objection(arm, cell) for cell in cells}
        for objection in filter(None, objections.values()):
            arm.note(*objection)
        return [cell for cell, objection in objections.items() if objection is None]

    def within_limits(self, arm: Arm, cells: Iterable[int], *, may_skip: bool = False) -> list[int]:
        limits = Limits(arm, may_skip=may_skip)
        objections = {cell: list(limits.objections(cell)) for cell in cells}
        for found in objections.values():
            for objection in found:
                arm.note(*objection)
        return [cell for cell, found in objections.items() if not found]

    def highest_admissible(self, arm: Arm) -> Offer | None:
        """Where a barred move ends: the current dose, or the highest admissible one below."""
        for cell in reversed(range(arm.history.current + 1)):
            if self.admissible(arm, [cell]):
                label = self.grid.labels[cell]
                arm.note(
                    "fallback", f"{label} is the highest admissible dose that is not above the current one."
                )
                return Offer(cell)
        return None

    def judge(self, review: Review[PairedFit]) -> Verdict:
        verdict = safety_gate(review) or sample_size_gate(review) or self._judge_arms(review)
        if verdict.action == "complete":
            return wait_for_responses(review, review.history.patients) or verdict
        return verdict

    def _judge_arms(self, review: Review[PairedFit]) -> Verdict:
        verdicts = [self.judge_arm(arm) for arm in self.arms(review)]
        if len(verdicts) == 1:
            return verdicts[0]
        places = [place for verdict in verdicts for place in verdict.next]
        if not places:
            return Verdict("wait" if any(verdict.action == "wait" for verdict in verdicts) else "stop")
        moves: set[Action] = {verdict.action for verdict in verdicts if verdict.next} - {"start"}
        return Verdict("switch" if len(moves) > 1 else next(iter(moves), "start"), places)

    def judge_arm(self, arm: Arm) -> Verdict:
        history = arm.history
        if not history.cohorts:
            return self.start(arm, self.cohort_size)
        if not history.open_places:
            return self.after_cohort(arm)
        if history.current in arm.excluded:
            arm.note("open_cohort", "The rest of this cohort cannot be given its dose.")
            arm.note(*arm.excluded[history.current])
            offer = self.propose(arm)
            return self.treat(arm, offer, self.cohort_size) if offer else self._without_a_dose(arm)
        filled = f"{len(history.last_cohort)} of its {counted(self.cohort_size, 'evaluable patient')}"
        arm.note("open_cohort", f"The cohort at {self.grid.labels[history.current]} has {filled}.")
        return self.treat(arm, Offer(history.current), history.open_places)

    def start(self, arm: Arm, patients: int) -> Verdict:
        cell = self.grid.highest_not_above(self.start_cell, set(self.grid.cells) - arm.excluded.keys())
        assert cell is not None
        arm.note("start", f"The design starts at {self.grid.labels[self.start_cell]}.")
        if cell != self.start_cell:
            arm.note(*arm.excluded[self.start_cell])
        return Verdict("start", [Place(cell, min(patients, self.places_left(arm.trial.history)), arm.group)])

    def after_cohort(self, arm: Arm) -> Verdict:
        if pending := [patient for patient in arm.history.last_cohort if patient.dlt is None]:
            return wait_for(arm, pending)
        if self.waits_for_responses and (verdict := wait_for_responses(arm, arm.history.last_cohort)):
            return verdict
        offer = self.propose(arm)
        if offer is None:
            return self._without_a_dose(arm)
        ended = completion_gate(arm, offer.cell, lambda _: offer.cell)
        return ended or self.treat(arm, offer, self.cohort_size)

    def _without_a_dose(self, arm: Arm) -> Verdict:
        trial = arm.trial
        if self.too_early_to_stop(trial.history):
            safe = set(self.grid.cells) - arm.excluded.keys()
            cell = self.grid.highest_not_above(self.lowest_candidate(arm.history), safe) or 0
            return self.treat(arm, Offer(cell), self.cohort_size, reprieved=True)
        if self.waits_for_responses and (verdict := wait_for_responses(arm, arm.history.last_cohort)):
            return verdict
        if any(trial.history.pending) and arm.excluded:
            at_best = Arm(trial.supposing(trial.history.cleared()), arm.group)
            if 0 not in at_best.excluded and self.propose(at_best):
                arm.note("pending", "Whether any dose is admissible depends on DLT outcomes still pending.")
                return Verdict("wait")
        arm.note("no_admissible_dose", "No dose within reach is both safe enough and effective enough.")
        return Verdict("stop")

    def treat(self, arm: Arm, offer: Offer, patients: int, *, reprieved: bool = False) -> Verdict:
        cell, trial = offer.cell, arm.trial
        if offer.probabilities is not None:
            # Keyed on the group's own patients, so that another group's entry cannot redraw it.
            cell = arm.draw(offer.probabilities, arm.group, len(arm.history.on_record))
        elif self.too_early_to_stop(trial.history) and (reprieved or self.fails_toxicity(trial, cell)):
            arm.note(
                "too_early",
                f"No dose passes the design's tests (the chance that the DLT rate at {self.grid.labels[cell]} exceeds "
                f"{percent(self.target)} is {percent(arm.fit.p_above(cell, self.target))}), but they stop the trial "
                f"only once there is a DLT outcome for {counted(self.outcomes_before_stop, 'patient')}.",
            )
        patients = min(patients, self.places_left(trial.history))
        place = Place(cell, patients, arm.group, probabilities=offer.probabilities)
        return Verdict(self.grid.move(arm.history.current, cell), [place])

    def summarise(self, review: Review[PairedFit]) -> list[DoseSummary]:
        # An open cohort or a start-up may be given a dose without the efficacy test.
        aside = review.supposing(review.history)
        aside.fit = review.fit
        offered = {(place.group, place.cell) for place in self.judge(aside).next}
        cells = self.grid.cells
        tox = [review.fit.summary(cell, self.target) for cell in cells]
        rows = []
        for arm in self.arms(review):
            admissible = {
                cell
                for cell in cells
                if cell not in arm.excluded
                and ((arm.group, cell) in offered or not self.objection(arm, cell))
            }
            eff = [arm.efficacy.summary(cell, self.min_efficacy) for cell in cells]
            rows += self.dose_summaries(arm.history, tox, eff, admissible, arm.group)
        return rows
