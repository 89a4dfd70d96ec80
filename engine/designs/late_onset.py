"""For a design that can go on treating while outcomes are pending."""

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from engine.designs.base import Design, F
from engine.errors import InputError
from engine.history import History
from engine.limits import Limit
from engine.patients import Outcome, Patient
from engine.posterior.likelihood import Evidence
from engine.review import Review
from engine.rules.late_onset import LateOnset, toxicity_evidence


class LateOnsetDesign(Design[F]):
    """Adds the setting `late_onset`. The design's `fit` reads `evidence`."""

    late_onset: LateOnset | None = Field(
        None,
        title="Late-onset toxicity",
        description="Keep enrolling while outcomes are pending, counting each patient by their follow-up.",
    )

    @property
    def goes_on_while_pending(self) -> bool:
        return self.late_onset is not None

    @property
    def outcomes(self) -> frozenset[Outcome]:
        return super().outcomes | {"dlt_timing"} if self.late_onset else super().outcomes

    def admit(self, patient: Patient) -> Patient:
        needs_day = self.late_onset is not None and self.late_onset.needs_dlt_days
        if needs_day and patient.evaluable and patient.dlt and patient.dlt_day is None:
            raise InputError("dlt_day", "This design models when DLTs come; give the day.")
        return super().admit(patient)

    def evidence(self, history: History) -> Evidence:
        return toxicity_evidence(history, self.late_onset, self.dlt_window_days)

    @property
    def pending_limit(self) -> Limit | None:
        return None if self.late_onset is None else self.late_onset.limit

    def details(self, review: Review[F]) -> dict[str, Any]:
        if self.late_onset is None:
            return {}
        return {"weights": self.late_onset.weigh(review.history, self.dlt_window_days)}

    def describe_follow_up(self) -> Iterator[str]:
        if self.late_onset:
            yield self.late_onset.describe()
