"""One review's view of all the groups, and which of them are closed."""

from typing import TYPE_CHECKING

from engine.caching import cached_property
from engine.designs.populations.fits import GroupsFit
from engine.designs.populations.standing import Standing
from engine.designs.populations.tallies import Tally
from engine.posterior.fit import Effort
from engine.posterior.mcmc import Convergence
from engine.review import Doubts, Review
from engine.rules.safety import Objection

if TYPE_CHECKING:
    from engine.designs.populations.base import PopulationDesign


class Groups:
    def __init__(self, design: "PopulationDesign", review: Review[GroupsFit]) -> None:
        self._design, self._review = design, review
        self.tally = design.tally(review.history.patients)
        outlooks = design.outlooks(review.fit)
        if review.effort is Effort.QUICK:
            # In a simulated trial, this is the fit that later reviews need to tell whether a group closed.
            design.remember(self.tally.statistics, Effort.QUICK, outlooks)
        self.standings = [Standing(design, review, self.tally, *pair) for pair in enumerate(outlooks)]
        self._earlier_fits: list[Convergence | None] = []

    @classmethod
    def of(cls, design: "PopulationDesign", review: Review[GroupsFit]) -> "Groups":
        """Made once a review, so that each comparison is counted once among its doubts."""
        if "_groups" not in vars(review):
            vars(review)["_groups"] = cls(design, review)
        groups: Groups = vars(review)["_groups"]
        return groups

    @cached_property
    def closed(self) -> dict[int, list[Objection]]:
        return {standing.group: why for standing in self.standings if (why := self._why_closed(standing))}

    def _why_closed(self, now: Standing) -> list[Objection]:
        if sum(self.tally.known[now.group]) >= self._design.outcomes_to_close:
            why = self._design.why_no_dose(self._at_own_latest_outcome(now))
            if why is not None:
                return why
        # The lowest dose, which an open group falls back on, is never given against a safety limit.
        objection = None if self.tally.pending[now.group] else now.breaks_limit(0)
        return [objection] if objection else []

    def _at_own_latest_outcome(self, now: Standing) -> Standing:
        """So that other groups' later results can neither close a group nor reopen it."""
        design, review, group = self._design, self._review, now.group
        through = self.tally.through[group]
        patients = review.history.patients
        then = self.tally if through == len(patients) else design.tally(patients[:through])
        if then.statistics == self.tally.statistics:
            return Standing(design, review, then, group, now.outlook)
        effort = review.effort
        if effort is Effort.REFINED and not self._in_doubt(then, group):
            effort = Effort.STANDARD
        outlook = design.earlier_outlooks(then.statistics, effort)[group]
        self._earlier_fits.append(outlook.convergence)
        return Standing(design, review, then, group, outlook)

    def _in_doubt(self, then: Tally, group: int) -> bool:
        """Whether numerical error at standard accuracy could decide if the group is offered a level."""
        design = self._design
        outlook = design.earlier_outlooks(then.statistics, Effort.STANDARD)[group]

        def probe(reverse: int) -> tuple[bool, int]:
            review = Review[GroupsFit](design, self._review.history, doubts=Doubts(reverse))
            return design.offer(
                Standing(design, review, then, group, outlook)
            ).cell is None, review.doubts.count

        closed, doubts = probe(0)
        return any(probe(doubt)[0] != closed for doubt in range(1, doubts + 1))

    @property
    def convergence(self) -> Convergence | None:
        """The worst figures among the fits that the rules have read."""
        fits = [fit for fit in (self._review.fit.convergence, *self._earlier_fits) if fit]
        if not fits:
            return None
        return Convergence(max(f.r_hat for f in fits), min(f.effective for f in fits), fits[0].draws)
