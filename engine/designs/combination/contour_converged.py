"""The stopping rule of Zhang (2018) for pairs on continuous ranges."""

from itertools import combinations
from math import dist, hypot
from typing import ClassVar, Literal

from pydantic import Field

from engine.designs.combination.continuous import point_of
from engine.review import TIE, Place
from engine.rules.course import AnyCourse
from engine.rules.stopping import CompletionRule, Recommender
from engine.spec import Probability


class ContourConverged(CompletionRule):
    """Complete once successive doses in one place of the pair hardly differ."""

    needs_dose: ClassVar[bool] = False

    rule: Literal["contour_converged"] = "contour_converged"
    ratio: Probability = Field(
        0.05,
        title="Spread of the last three doses",
        description="Their distance from each other, over their distance from the lowest combination.",
    )

    def fires(self, course: AnyCourse, place: Place, recommend: Recommender) -> str | None:
        for seat, ordinal in enumerate(("first", "second")):
            patients = [cohort[seat] for cohort in course.history.cohorts if len(cohort) > seat][-3:]
            points = [point_of(course.grid.agents, patient.amounts) for patient in patients]
            reach = sum(hypot(*point) for point in points)
            if len(points) < 3 or not reach:
                continue
            ratio = sum(dist(*pair) for pair in combinations(points, 2)) / reach
            if ratio < self.ratio - TIE:
                return (
                    f"The doses of the last three patients to come {ordinal} in a pair have settled: their spread "
                    f"is {ratio:.3f} of their distance from the lowest combination (under {self.ratio:g} needed)."
                )
        return None

    def describe(self) -> str:
        return (
            "The trial is complete once the last three doses in one place of the pair lie so close together that "
            f"their distances from each other sum to less than {self.ratio:g} of their distances from the lowest "
            "combination, with both ranges scaled to 1."
        )
