"""Why a dose is selected, and whether the data support showing it as the result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from engine.decision import Decision, Dose, DoseSummary
from engine.designs.base import Design
from engine.history import History
from engine.patients import Patient
from engine.review import TIE, Place, Review
from engine.rules.alerts import alerts_on
from engine.wording import counted, listed

_OUTCOMES_TO_SUPPORT = 3


class Shown(NamedTuple):
    """What may be presented as selected, and a sentence on each selected dose that the data do not support."""

    doses: list[Dose]
    caveats: list[str]

    @property
    def summary(self) -> str:
        if len(self.caveats) < 3:
            return " ".join(self.caveats)
        return f"The data do not establish {len(self.caveats)} of the doses that the design would select."


def _amounts(dose: Dose) -> tuple[float, ...]:
    return () if dose.dose is None else tuple(dose.dose) if isinstance(dose.dose, list) else (dose.dose,)


def _place(design: Design, dose: Dose) -> Place:
    amounts = _amounts(dose)
    cell = design.grid.amounts.index(amounts) if design.grid.discrete else 0
    return Place(cell, group=design.group_names.index(dose.group) if dose.group else 0, amounts=amounts)


def _named(design: Design, dose: Dose) -> str:
    return design.label(dose) + (f" ({dose.group})" if dose.group and design.agents else "")


def _history(design: Design, rows: Sequence[DoseSummary]) -> History:
    """Patients with these counts, since a stored decision keeps no others."""
    patients = []
    for row in rows:
        place, clear = _place(design, row), row.n - row.dlts - row.pending
        outcomes = [True] * row.dlts + [False] * clear + [None] * row.pending
        patients += [Patient(place.cell, _amounts(row), dlt, group=place.group) for dlt in outcomes]
    return design.history(patients)


def _at_or_above(design: Design, rows: Sequence[DoseSummary], dose: Dose) -> dict[str, list[DoseSummary]]:
    """On two ranges hardly anyone has as much of both drugs, so each is taken alone."""

    def reaching(*agents: int) -> list[DoseSummary]:
        return [row for row in rows if all(_amounts(row)[i] >= _amounts(dose)[i] * (1 - TIE) for i in agents)]

    if len(design.agents) == 2 and not design.grid.discrete:
        return {f"that dose of {agent.name}": reaching(i) for i, agent in enumerate(design.agents)}
    return {"that dose": reaching(*range(len(design.agents)))}


def doubt_about(design: Design, doses: Sequence[DoseSummary], dose: Dose) -> str | None:
    """Why the counts do not support this dose as the trial's result, as a sentence; None if they do."""
    rows, place = [row for row in doses if row.group == dose.group], _place(design, dose)
    if design.is_nil(place):
        return "A dose of 0 is no treatment."
    if alerts := alerts_on(design, _history(design, rows), [place], complete=True):
        return alerts[0].text
    seeks_mtd = "response" not in design.outcomes and not design.uses_scores
    for where, reached in _at_or_above(design, rows, dose).items() if design.agents else ():
        outcomes = sum(row.n - row.pending for row in reached)
        if outcomes < _OUTCOMES_TO_SUPPORT:
            few = (
                f"There is an outcome for only {counted(outcomes, 'patient')}"
                if outcomes
                else "No patient has an outcome"
            )
            return f"{few} at {where} or above."
        if seeks_mtd and not any(row.dlts for row in reached):
            return f"No DLT has been seen at {where} or above, so the MTD may be higher."
    return None


def shown_selection(design: Design, decision: Decision) -> Shown:
    """A final selection is always shown. Until then, only a dose that the data support is."""
    shown, final = Shown([], []), decision.action == "complete"
    for dose in decision.selected:
        doubt, name = doubt_about(design, decision.doses, dose), _named(design, dose)
        if final or not doubt:
            shown.doses.append(dose)
        if doubt:
            selects = "The design selects" if final else "If the trial ended now the design would select"
            shown.caveats.append(f"{selects} {name}, but the data do not establish it. {doubt}")
    return shown


def _counts(dose: Dose, doses: Sequence[DoseSummary]) -> str:
    """Of the dose itself; on a range, where it need not have been given, of the whole trial."""
    rows = [row for row in doses if row.group == dose.group]
    own = [row for row in rows if row.dose == dose.dose and row.n]
    among = own or rows
    events = [counted(sum(row.dlts for row in among), "DLT")]
    if rows[0].responses is not None:
        events.append(counted(sum(row.responses or 0 for row in among), "response"))
    who = "It had" if own else "No patient had exactly that dose; the trial had"
    return f"{who} {listed(events)} in {counted(sum(row.n for row in among), 'patient')}."


def _explain_left_out(review: Review[Any]) -> None:
    design, barred = review.design, review.design.left_out(review)
    doses = [Dose(**design.public_dose(place)) for place, _ in barred]
    if doses:
        review.note("left_out", f"Not eligible for selection: {listed([_named(design, d) for d in doses])}.")
    for dose, (_, (rule, text)) in zip(doses, barred, strict=True):
        review.note(rule, f"{dose.group}: {text}" if dose.group else text)


def explain_selection(review: Review[Any], selected: Sequence[Place], doses: Sequence[DoseSummary]) -> None:
    """On completion: what was screened out, and the rule and the counts behind each dose selected."""
    design = review.design
    _explain_left_out(review)
    chosen = [Dose(**design.public_dose(place)) for place in selected]
    for place, dose in zip(selected, chosen, strict=True):
        text = [
            f"{_named(design, dose)} is selected: {design.why_selected(review, place)}.",
            _counts(dose, doses),
        ]
        if doubt := doubt_about(design, doses, dose):
            text.append(f"Take care: the data do not establish it. {doubt}")
        review.note("selection", " ".join(text))
    nil = {place.group for place in design.select(review) if design.is_nil(place)}
    for index, group in enumerate(design.group_names or [""]) if design.agents else ():
        if all(place.group != index for place in selected):
            why = (
                "The design's choice is a dose of 0, which is no treatment, so none is selected."
                if index in nil
                else "No dose that was tried is acceptable."
            )
            review.note("no_selection", f"{group}: {why}" if group else why)
