"""The feasibility bound of escalation with overdose control, and how it rises during a trial."""

from pydantic import Field

from engine.designs.base import Design
from engine.errors import InputError
from engine.spec import Count, Fraction, Probability
from engine.wording import percent


class FeasibilityBound(Design):
    alpha: Probability = Field(
        0.25, title="Feasibility bound", description="The accepted chance that a dose is above the MTD."
    )
    alpha_step: Fraction = Field(
        0, title="Rise in the bound", description="Added for each cohort, once the bound rises."
    )
    alpha_rises_after: Count = Field(2, title="Cohorts before the bound rises")
    alpha_max: Probability = Field(0.5, title="Highest bound")

    def check(self) -> None:
        super().check()
        if self.alpha > self.alpha_max:
            raise InputError("alpha", f"Must not be above the highest bound, {self.alpha_max:g}.")

    def alpha_for(self, cohort: int) -> float:
        """The bound for the cohort with this number, counting from 1."""
        return min(self.alpha + self.alpha_step * max(cohort - self.alpha_rises_after, 0), self.alpha_max)

    def describe_bound(self) -> str:
        bound = f"The accepted chance of a dose above the MTD is {percent(self.alpha)}"
        if not self.alpha_step:
            return f"{bound}."
        return (
            f"{bound}, rising by {100 * self.alpha_step:g} points with each cohort after cohort "
            f"{self.alpha_rises_after} to at most {percent(self.alpha_max)}."
        )
