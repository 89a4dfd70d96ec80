"""Two-dimensional dose finding (Wang and Ivanova 2005), as described by Riviere (2014)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.arrays import Floats
from engine.designs.combination.moves import ACROSS, DOWN, UP, PathName, neighbours
from engine.designs.combination.named_priors import POSITIVE, NamedPriors
from engine.designs.combination.sampled import SampledSurface
from engine.designs.combination.surface import Selection, Skeletons, selection_field, startup_field
from engine.posterior.fit import RateFit
from engine.posterior.importance_sums import linear_combination
from engine.priors import Exponential, Prior
from engine.review import Review
from engine.rules.safety import Limits


class I2dPriors(NamedPriors):
    supports: ClassVar[dict[str, tuple[float, float]]] = dict.fromkeys(("alpha", "beta", "gamma"), POSITIVE)

    alpha: Prior = Field(Exponential(rate=1), title="Effect of the first drug")
    beta: Prior = Field(Exponential(rate=1), title="Effect of the second drug")
    gamma: Prior = Field(Exponential(rate=1), title="Interaction")


class ComboI2d(SampledSurface, Skeletons):
    name: ClassVar[str] = "Two-dimensional CRM (I2D)"
    summary: ClassVar[str] = "Moves after every cohort to the neighbouring combination nearest the target."

    type: Literal["combo_i2d"] = "combo_i2d"
    startup: PathName = startup_field("zigzag")
    selection: Selection = selection_field("closest")
    priors: I2dPriors = Field(I2dPriors(), title="Priors")

    def rate(self, values: Floats, cell: int) -> Floats:
        a, b = np.log1p(-np.array(self.guesses[cell]))
        rates: Floats = 1 - np.exp(linear_combination(values, np.array([a, b, -a * b])))
        return rates

    def move(self, review: Review[RateFit], limits: Limits) -> int:
        cells = neighbours(self.grid, review.history.current, ((0, 0), *UP, *DOWN, *ACROSS))
        return self.nearest_allowed(review, limits, cells)

    def describe_model(self) -> str:
        return (
            "The DLT rate follows p = 1 − (1 − P)^alpha·(1 − Q)^beta·exp(−gamma·ln(1 − P)·ln(1 − Q)). "
            f"{self.describe_skeletons()} {self.priors.describe()}"
        )

    def describe_moves(self) -> str:
        return (
            "Under the model, each cohort receives the combination whose posterior mean is closest to the target, "
            "among the current one and those that change one drug by a level or raise one and lower the other."
        )
