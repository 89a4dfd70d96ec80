"""What the one- and two-agent plateau designs share."""

from typing import ClassVar

from engine.designs.efficacy.course import PhaseOneTwoDesign
from engine.designs.efficacy.plateau import undated_response_field
from engine.patients import Outcome
from engine.spec import Probability
from engine.wording import percent


class PlateauDesign(PhaseOneTwoDesign):
    waits_for_responses: ClassVar[bool] = False
    passes_at_efficacy_cutoff: ClassVar[bool] = True

    c_t: float
    c_e: float
    undated_response_at: Probability = undated_response_field()

    @property
    def outcomes(self) -> frozenset[Outcome]:
        return super().outcomes | {"response_timing"}

    @property
    def toxicity_cutoff(self) -> float:
        return self.c_t

    @property
    def efficacy_cutoff(self) -> float:
        return self.c_e

    def describe_undated(self) -> str:
        return f"A response without a day counts at {percent(self.undated_response_at)} of the window."
