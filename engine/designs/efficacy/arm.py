"""One group's share of a review. A design without groups has a single arm."""

from collections.abc import Callable

from engine.caching import cached_property
from engine.designs.efficacy.fits import PairedFit
from engine.designs.efficacy.tallies import Responses
from engine.limits import Objection
from engine.posterior.fit import RateFit
from engine.review import Review


class Arm(Review[PairedFit]):
    """The group's own history, with the whole trial's fit, exclusions and reasons."""

    def __init__(self, trial: Review[PairedFit], group: int = 0) -> None:
        names = trial.design.group_names
        history = trial.history.in_group(group) if names else trial.history
        super().__init__(trial.design, history, trial.effort, trial.seed, trial.doubts)
        self.trial, self.group = trial, group
        self._prefix = f"{names[group]}: " if names else ""

    @cached_property
    def fit(self) -> PairedFit:
        return self.trial.fit

    @cached_property
    def excluded(self) -> dict[int, Objection]:
        return self.trial.excluded

    @cached_property
    def efficacy(self) -> RateFit:
        return self.fit.efficacy[self.group]

    @cached_property
    def responses(self) -> Responses:
        return Responses.of(self.history)

    def note(self, rule: str, text: str | Callable[[], str]) -> None:
        self.trial.note(rule, lambda: self._prefix + (text if isinstance(text, str) else text()))
