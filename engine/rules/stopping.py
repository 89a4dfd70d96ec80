"""Rules that end a trial early. Each explains its verdict in a sentence and describes itself in prose."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import Field

from engine.history import History
from engine.patients import Patient
from engine.posterior.fit import RateFit
from engine.review import Review
from engine.spec import Count, Probability, Spec
from engine.wording import counted, percent

# The design's recommendation on some history, or None where it would stop for safety.
Recommender = Callable[[Review[RateFit]], int | None]


class Rule(Spec):
    rule: str

    @abstractmethod
    def describe(self) -> str: ...


class LowestTooToxic(Rule):
    """Stop with no dose when even the lowest is likely too toxic."""

    rule: Literal["lowest_too_toxic"] = "lowest_too_toxic"
    threshold: Probability | None = Field(
        None, title="Too high a DLT rate", description="Left blank, the design's default: usually the target."
    )
    probability: Probability = Field(0.9, title="Chance of exceeding it that stops the trial")
    min_patients: Count = Field(3, title="Patients needed at the lowest dose")

    def fires(self, review: Review[RateFit]) -> str | None:
        assert self.threshold is not None
        if review.history.treated[0] < self.min_patients:
            return None
        chance = review.fit.p_above(0, self.threshold)
        if not review.exceeds(chance, self.probability):
            return None
        return (
            f"The chance that the DLT rate exceeds {percent(self.threshold)} even at the lowest dose, "
            f"{review.design.grid.labels[0]}, is {percent(chance)} (limit {percent(self.probability)})."
        )

    def describe(self) -> str:
        assert self.threshold is not None
        return (
            f"The trial stops with no dose if, with at least {counted(self.min_patients, 'patient')} at the "
            f"lowest dose, the chance that its DLT rate exceeds {percent(self.threshold)} is above "
            f"{percent(self.probability)}."
        )


class CompletionRule(Rule):
    @property
    def outcomes_needed(self) -> int:
        """At the recommended dose."""
        return 0

    @abstractmethod
    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None: ...


class PosteriorRule(CompletionRule):
    min_outcomes: Count = Field(
        6,
        title="Outcomes needed at the recommended dose",
        description="So that a prior alone cannot end the trial.",
    )

    @property
    def outcomes_needed(self) -> int:
        return self.min_outcomes

    @abstractmethod
    def condition(self) -> str: ...

    def describe(self) -> str:
        return (
            f"With at least {counted(self.min_outcomes, 'outcome')} at the recommended dose, the trial is complete "
            f"once {self.condition()}."
        )


def _one_more(review: Review[RateFit], cell: int, dlt: bool) -> Patient:
    return Patient(cell, review.design.grid.amounts[cell], dlt)


def _width(fit: RateFit, cell: int) -> float:
    lower, upper = fit.interval(cell)
    return upper - lower


class PatientsAtDose(CompletionRule):
    """Complete once the recommended dose has enough patients."""

    rule: Literal["patients_at_dose"] = "patients_at_dose"
    patients: Count = Field(title="Patients at the recommended dose")

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        return self.verdict(review.design.grid.labels[cell], review.history.treated[cell])

    def verdict(self, label: str, treated: int) -> str | None:
        if treated < self.patients:
            return None
        return f"{label} has been given to {counted(treated, 'patient')} ({self.patients} needed)."

    def describe(self) -> str:
        return f"The trial is complete once the recommended dose has {counted(self.patients, 'patient')}."


class Precision(PosteriorRule):
    """Complete once the 95% interval at the recommended dose is narrow enough."""

    rule: Literal["precision"] = "precision"
    width: Probability = Field(title="Width of the interval")

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        width = _width(review.fit, cell)
        if not review.exceeds(self.width, width, 2 * review.fit.limit_error):
            return None
        label = review.design.grid.labels[cell]
        return f"The 95% interval at {label} is {percent(width)} wide (under {percent(self.width)} needed)."

    def condition(self) -> str:
        return f"the 95% interval there is under {percent(self.width)} wide"


class TargetProbability(PosteriorRule):
    """Complete once the recommended dose is likely enough to lie in the target interval."""

    rule: Literal["target_probability"] = "target_probability"
    probability: Probability = Field(title="Chance of lying in the interval")

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        band = review.design.target_interval
        assert band is not None
        chance = review.fit.p_between(cell, *band)
        if not review.exceeds(chance, self.probability):
            return None
        return (
            f"The chance that {review.design.grid.labels[cell]} lies in the target interval is "
            f"{percent(chance)} (over {percent(self.probability)} needed)."
        )

    def condition(self) -> str:
        return f"the chance that it lies in the target interval is above {percent(self.probability)}"


class Settled(PosteriorRule):
    """Complete once more patients are unlikely to change the dose (O'Quigley and Reiner 1998)."""

    rule: Literal["settled"] = "settled"
    patients: Count = Field(title="Further patients", le=20)
    probability: Probability = Field(title="Chance that the dose holds")

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        # Paths with the same DLTs in all and in the last cohort lead to the same decisions, so they are merged.
        surviving: dict[tuple[int, int], tuple[float, Review[RateFit]]] = {(0, 0): (1.0, review)}
        for _ in range(self.patients):
            before, surviving = surviving, {}
            for (dlts, _), (chance, state) in before.items():
                risk = state.fit.estimates[cell]
                for dlt, step in ((False, 1 - risk), (True, risk)):
                    after = state.supposing(state.history.plus(_one_more(review, cell, dlt)))
                    if recommend(after) == cell:
                        key = dlts + dlt, sum(bool(p.dlt) for p in after.history.last_cohort)
                        merged = surviving[key][0] if key in surviving else 0.0
                        surviving[key] = merged + chance * step, after
        holds = sum(chance for chance, _ in surviving.values())
        if not review.exceeds(holds, self.probability):
            return None
        return (
            f"The chance that {review.design.grid.labels[cell]} is still recommended after "
            f"{counted(self.patients, 'more patient')} is {percent(holds)} "
            f"(over {percent(self.probability)} needed)."
        )

    def condition(self) -> str:
        return (
            f"the recommendation has more than a {percent(self.probability)} chance of surviving "
            f"{counted(self.patients, 'more patient')}"
        )


class NoGain(PosteriorRule):
    """Complete once more patients could hardly sharpen the estimate (Zohar and Chevret 2001)."""

    rule: Literal["no_gain"] = "no_gain"
    patients: Count = Field(3, title="Further patients", le=20)
    gain: Probability = Field(title="Change in the interval's width worth having")
    times: Count = Field(1, title="Cohorts in a row for which this must hold", le=10)

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        state, changes = review, []
        for _ in range(self.times):
            at = recommend(state) if state.history.cohorts else None
            if at is None or state.history.known(at) < self.min_outcomes:
                return None
            changes.append(self._greatest_change(state, at))
            if not state.exceeds(self.gain, changes[-1], 4 * state.fit.limit_error):
                return None
            state = state.supposing(state.history.without_last_cohort())
        return (
            f"No result of {counted(self.patients, 'more patient')} could change the width of the interval at "
            f"{review.design.grid.labels[cell]} by more than {percent(changes[0])} "
            f"(under {percent(self.gain)} needed)."
        )

    def _greatest_change(self, review: Review[RateFit], cell: int) -> float:
        def after(dlts: int) -> History:
            return review.history.plus(*(_one_more(review, cell, i < dlts) for i in range(self.patients)))

        now = _width(review.fit, cell)
        return max(abs(_width(review.supposing(after(x)).fit, cell) - now) for x in range(self.patients + 1))

    def condition(self) -> str:
        repeated = f", after each of {self.times} cohorts in a row" if self.times > 1 else ""
        return (
            f"no result of {counted(self.patients, 'more patient')} could change the width of the 95% interval "
            f"there by {percent(self.gain)}{repeated}"
        )


class Converged(PosteriorRule):
    """Complete once a cohort hardly moves the estimate."""

    rule: Literal["converged"] = "converged"
    change: Probability = Field(0.005, title="Change in the estimate")

    def fires(self, review: Review[RateFit], cell: int, recommend: Recommender) -> str | None:
        before = review.supposing(review.history.without_last_cohort())
        now, then = (fit.estimates if fit.modelled else fit.means for fit in (review.fit, before.fit))
        moved = abs(now[cell] - then[cell])
        if not review.exceeds(self.change, moved):
            return None
        return (
            f"The last cohort moved the estimate at {review.design.grid.labels[cell]} by {moved:.4f} "
            f"(under {self.change:g} needed)."
        )

    def condition(self) -> str:
        return f"a cohort moves the estimate there by less than {self.change:g}"


StoppingRule = Annotated[
    LowestTooToxic | PatientsAtDose | Precision | TargetProbability | Settled | NoGain | Converged,
    Field(discriminator="rule"),
]
