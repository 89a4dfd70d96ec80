"""The settings of the one-agent plateau model, and its fit to a history."""

from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from engine.arrays import Floats
from engine.caching import cached_property
from engine.designs.efficacy.base import EfficacyDesign, Groups
from engine.designs.efficacy.fits import PairedFit
from engine.designs.efficacy.plateau import PlateauPrior, log_shares, undated_response_field
from engine.designs.efficacy.plateau_correlated import CorrelatedModel, patterns
from engine.designs.efficacy.plateau_model import fit_plateau
from engine.designs.efficacy.plateau_table import MOST_PATIENTS, CurveTable, TabulatedPlateau
from engine.designs.efficacy.tallies import Responses
from engine.history import History
from engine.patients import Outcome
from engine.posterior.fit import Effort, RateFit
from engine.posterior.likelihood import Evidence
from engine.posterior.links import LINKS, LOGIT
from engine.posterior.two_parameter import TwoParameterModel, linear_model
from engine.priors import Exponential, Gamma, Normal, Prior, Uniform, require_within
from engine.rules.late_onset import Timing, cheung_thall_weights, toxicity_evidence
from engine.spec import Flag, Name, Probability, RisingProbabilities, Spec


class PlateauPriors(Spec):
    b0: Prior = Field(Normal(mean=0, sd=10), title="Toxicity intercept")
    b1: Prior = Field(Exponential(rate=1), title="Toxicity slope")
    g0: Prior = Field(Normal(mean=0, sd=10), title="Efficacy intercept")
    g1: Prior = Field(Exponential(rate=1), title="Efficacy slope")
    precision: Prior = Field(
        Gamma(shape=0.1, rate=0.1),
        title="Precision of the patient effect",
        description="One over its variance; for correlated outcomes only.",
    )
    a: Prior = Field(
        Uniform(low=-10, high=10),
        title="Weight of the patient effect in efficacy",
        description="For correlated outcomes only.",
    )


class PlateauModelDesign(EfficacyDesign):
    skeleton: RisingProbabilities = Field(
        title="Toxicity skeleton", description="Your prior guess of the DLT rate at each dose."
    )
    efficacy_skeleton: RisingProbabilities = Field(
        title="Efficacy skeleton",
        description="Your guess of the response rate at each dose, were there no plateau.",
    )
    plateau_prior: PlateauPrior | None = Field(
        None, title="Prior weight of each level as the plateau's start", description="Left blank, equal."
    )
    undated_response_at: Probability = undated_response_field()
    link: Literal["logit", "probit"] = Field("logit", title="Link of the efficacy curve")
    correlated: Flag = Field(
        False,
        title="Correlated outcomes",
        description="Add a patient effect that toxicity and efficacy share.",
    )
    groups: Groups | None = Field(
        None, title="Biomarker groups", description="They share toxicity; each has its own efficacy and dose."
    )
    priors: PlateauPriors = Field(PlateauPriors(), title="Priors")

    def defaults(self) -> dict[str, Any]:
        levels = self.grid.size
        return super().defaults() | {"plateau_prior": self.plateau_prior or (1 / levels,) * levels}

    def check(self) -> None:
        super().check()
        for key in ("skeleton", "efficacy_skeleton", "plateau_prior"):
            self.require_one_per_level(key, getattr(self, key))
        for key in ("b1", "g1", "precision"):
            require_within(getattr(self.priors, key), 0, np.inf, field=f"priors.{key}")

    @property
    def group_names(self) -> tuple[Name, ...]:
        return self.groups or ()

    @property
    def outcomes(self) -> frozenset[Outcome]:
        return super().outcomes | {"group"} if self.groups else super().outcomes

    @cached_property
    def _models(self) -> tuple[TwoParameterModel, TwoParameterModel]:
        priors, link = self.priors, LINKS[self.link]
        return (
            linear_model(("b0", priors.b0), ("b1", priors.b1), [LOGIT.predictor(p) for p in self.skeleton]),
            linear_model(
                ("g0", priors.g0), ("g1", priors.g1), [*map(link.predictor, self.efficacy_skeleton)], link
            ),
        )

    @cached_property
    def _log_plateau_prior(self) -> Floats:
        return log_shares(self.plateau_prior or ())

    @cached_property
    def _tables(self) -> tuple[CurveTable, CurveTable]:
        tox, eff = self._models
        at_top = log_shares([0] * (self.grid.size - 1) + [1])
        return CurveTable(tox, 0.6 * self.target, at_top), CurveTable(eff, 0.4, self._log_plateau_prior)

    @cached_property
    def _correlated_model(self) -> CorrelatedModel:
        priors = {key: getattr(self.priors, key) for key in ("b0", "b1", "precision", "a")}
        for suffix in [f" ({group})" for group in self.group_names] or [""]:
            priors |= {f"g0{suffix}": self.priors.g0, f"g1{suffix}": self.priors.g1}
        tox, eff = self._models
        return CorrelatedModel(
            priors, tox.positions, eff.positions, self._log_plateau_prior, self.link == "probit"
        )

    def response_weights(self, history: History) -> list[float]:
        """For one group's evaluable patients: 1 once the response is known."""
        undated = self.response_window_days * self.undated_response_at
        timings = [
            Timing(
                p.response, undated if p.response_day is None else p.response_day, p.response_followup_days
            )
            for p in history.patients
        ]
        return cheung_thall_weights(timings, self.response_window_days)

    def _response_evidence(self, history: History) -> Evidence:
        responses, partial_patients = Responses.of(history), []
        if any(responses.pending):
            weighted = zip(history.patients, self.response_weights(history), strict=True)
            partial_patients = sorted((p.cell, w) for p, w in weighted if p.response is None and w > 0)
        return Evidence.of(responses.seen, responses.failed, partial_patients)

    def fit(self, history: History, effort: Effort) -> PairedFit:
        groups = [history.in_group(g) for g in range(len(self.groups))] if self.groups else [history]
        if self.correlated:
            return self._correlated_model.fit(
                [patterns(g.patients, self.response_weights(g)) for g in groups], effort
            )
        tox_model, eff_model = self._models
        tabulated = effort is Effort.QUICK and len(history.patients) <= MOST_PATIENTS

        def efficacy(evidence: Evidence) -> RateFit:
            exact = partial(fit_plateau, eff_model, evidence, self._log_plateau_prior, effort)
            return TabulatedPlateau(self._tables[1], evidence, exact) if tabulated else exact()

        dlts = toxicity_evidence(history, None, self.dlt_window_days)
        exact_tox = partial(tox_model.fit, dlts, effort)
        tox = TabulatedPlateau(self._tables[0], dlts, exact_tox) if tabulated else exact_tox()
        return PairedFit(
            tox, [efficacy(self._response_evidence(group)) for group in groups], self.group_names
        )
