"""The partial-order CRM with patients still in follow-up (Wages, Conaway and O'Quigley 2013)."""

from math import exp

import numpy as np
from scipy import optimize

from engine.arrays import Integers
from engine.designs.combination.orderings import LikelihoodOrderingFit, OrderedModel, OrderingFit
from engine.history import History
from engine.posterior.fit import Effort
from engine.posterior.likelihood import Evidence
from engine.posterior.one_parameter import OneParameterFit


class WeightedOrderingFit(OrderingFit):
    def __init__(self, ordered: OrderedModel, history: History, effort: Effort, evidence: Evidence) -> None:
        self._evidence = evidence
        super().__init__(ordered, history, effort)

    def _by_rank(self, cells: Integers) -> Evidence:
        events, clear, pending, weights = self._evidence
        return Evidence(events[cells], clear[cells], np.argsort(cells)[pending], weights)

    def _along(self, ordering: int) -> OneParameterFit:
        evidence = self._by_rank(self._ordered.orderings[ordering])
        return OneParameterFit(self._ordered.model, evidence, self._effort, plug_in=True)


class WeightedLikelihoodFit(WeightedOrderingFit, LikelihoodOrderingFit):
    def _maximise(self, cells: Integers) -> tuple[float, float]:
        terms, (events, clear, pending, partial) = np.array(self._ordered.terms), self._by_rank(cells)
        pull = float(events @ terms)
        # Each of the others contributes 1 − w·p, where a patient who is clear has a weight of 1.
        logs = np.append(terms, terms[pending])
        counts, log_weights = np.append(clear, np.ones(len(pending))), np.append(0 * clear, np.log(partial))

        def gradient(log_slope: float) -> float:
            odds_against = np.expm1(np.minimum(-exp(log_slope) * logs - log_weights, 700))
            return pull - float(counts @ (logs / odds_against))

        slope = exp(optimize.brentq(gradient, -60, 60, xtol=1e-12))
        return slope, slope * pull + float(counts @ np.log(-np.expm1(slope * logs + log_weights)))
