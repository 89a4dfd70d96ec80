"""Copula regression (Yin and Yuan 2009), with the Clayton or the Gumbel link."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.arrays import Floats
from engine.designs.combination.moves import PathName
from engine.designs.combination.named_priors import POSITIVE, NamedPriors
from engine.designs.combination.sampled import SampledSurface
from engine.designs.combination.surface import (
    Selection,
    Skeletons,
    Thresholds,
    selection_field,
    startup_field,
)
from engine.priors import Gamma, Prior, require_within

_FORMULAS = {
    "clayton": "1 − ((1 − P^alpha)^−gamma + (1 − Q^beta)^−gamma − 1)^(−1/gamma)",
    "gumbel": "1 − (1 − P^alpha)(1 − Q^beta)(1 + P^alpha·Q^beta·tanh(gamma/2))",
}


class CopulaPriors(NamedPriors):
    supports: ClassVar[dict[str, tuple[float, float]]] = {"alpha": POSITIVE, "beta": POSITIVE}

    alpha: Prior = Field(Gamma(shape=2, rate=2), title="Power on the first drug's skeleton")
    beta: Prior = Field(Gamma(shape=2, rate=2), title="Power on the second drug's skeleton")
    gamma: Prior = Field(Gamma(shape=0.1, rate=0.1), title="Interaction")


def _clayton(u: Floats, v: Floats, gamma: Floats) -> Floats:
    """Arranged to hold both for a huge gamma and for one near zero, where most of the usual prior lies."""
    gamma = np.maximum(gamma, 1e-12)
    larger = -np.log(np.maximum(1 - np.maximum(u, v), 1e-300))
    smaller = -np.log(np.maximum(1 - np.minimum(u, v), 1e-300))
    extra = np.log1p(-np.exp(gamma * (smaller - larger)) * np.expm1(-gamma * smaller)) / gamma
    rates: Floats = 1 - np.exp(-larger - extra)
    return rates


class ComboCopula(SampledSurface, Thresholds, Skeletons):
    name: ClassVar[str] = "Copula model"
    summary: ClassVar[str] = (
        "Joins the two drugs' own curves, after a start-up that raises one drug at a time."
    )

    type: Literal["combo_copula"] = "combo_copula"
    copula: Literal["clayton", "gumbel"] = Field("clayton", title="Copula")
    startup: PathName = startup_field("edges")
    selection: Selection = selection_field("closest")
    priors: CopulaPriors = Field(CopulaPriors(), title="Priors")

    def published_thresholds(self) -> tuple[float, float]:
        return (0.8 if self.copula == "clayton" else 0.7), 0.55

    def check(self) -> None:
        super().check()
        if self.copula == "clayton":
            require_within(self.priors.gamma, *POSITIVE, field="priors.gamma")

    def rate(self, values: Floats, cell: int) -> Floats:
        alpha, beta, gamma = values
        log_p, log_q = np.log(self.guesses[cell])
        u, v = np.exp(alpha * log_p), np.exp(beta * log_q)
        if self.copula == "clayton":
            return _clayton(u, v, gamma)
        rates: Floats = 1 - (1 - u) * (1 - v) * (1 + u * v * np.tanh(gamma / 2))
        return rates

    def describe_model(self) -> str:
        return (
            f"The DLT rate follows the {self.copula.title()} model, p = {_FORMULAS[self.copula]}. "
            f"{self.describe_skeletons()} {self.priors.describe()}"
        )
