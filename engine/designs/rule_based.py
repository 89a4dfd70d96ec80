"""Designs without a model: they report observed rates and select by isotonic regression."""

from collections.abc import Sequence
from typing import ClassVar

from engine.decision import Decision, RateSummary
from engine.designs.plots import observed_rates_chart, pending_weights_table
from engine.designs.toxicity import ToxicityDesign
from engine.figures import Figure
from engine.history import History
from engine.posterior.counts import ObservedRates
from engine.posterior.fit import Effort, RateFit
from engine.review import Place, Review
from engine.rules.isotonic import isotonic_rates
from engine.wording import counted, percent


class RuleBasedDesign(ToxicityDesign):
    screens_selection: ClassVar[bool] = False

    def fit(self, history: History, effort: Effort) -> ObservedRates:
        return ObservedRates(history.dlts, [history.known(cell) for cell in self.grid.cells])

    def pooled_rates(self, history: History, cells: Sequence[int]) -> dict[int, float]:
        return isotonic_rates(history, cells)

    def pick(self, review: Review[RateFit], cells: Sequence[int]) -> int | None:
        pooled = self.pooled_rates(review.history, cells)
        estimates = [pooled.get(cell, 0.0) for cell in self.grid.cells]
        return review.closest(list(pooled), estimates, error=0) if pooled else None

    def why_selected(self, review: Review[RateFit], place: Place) -> str:
        pooled = self.pooled_rates(review.history, self.selectable(review))[place.cell]
        return (
            f"of the eligible doses, its isotonic estimate of {percent(pooled)} is the closest to the "
            f"{percent(self.target)} target"
        )

    def rate_summaries(self, review: Review[RateFit]) -> list[RateSummary]:
        pooled = self.pooled_rates(review.history, self.grid.cells)
        summaries = enumerate(super().rate_summaries(review))
        return [summary.model_copy(update={"isotonic": pooled.get(cell)}) for cell, summary in summaries]

    def seen_at(self, history: History, cell: int) -> str:
        if not history.known(cell):
            return f"No patient at {self.grid.labels[cell]} has an outcome yet"
        patients = counted(history.known(cell), "patient")
        return f"{history.dlts[cell]} of {patients} at {self.grid.labels[cell]} had a DLT"

    def figures(self, history: History, decision: Decision) -> list[Figure]:
        return [observed_rates_chart(self, decision), *pending_weights_table(self, history, decision)]
