"""Patients counted by group and level."""

from collections.abc import Sequence

from engine.patients import Patient

# How many patients had each (group, cell, DLT, response), in a fixed order: all that a fit depends on.
Statistics = tuple[tuple[tuple[int, int, bool, int], int], ...]
UNKNOWN = -1


class GroupCounts:
    """Counts run by group, then cell."""

    def __init__(self, patients: Sequence[Patient], groups: int, cells: int, with_responses: bool) -> None:
        self.treated = [[0] * cells for _ in range(groups)]
        self.known = [[0] * cells for _ in range(groups)]
        self.dlts = [[0] * cells for _ in range(groups)]
        self.patients = patients
        self.pending: list[list[Patient]] = [[] for _ in range(groups)]
        # Each group's last patient who is not backfill, and how many patients lead up to its latest outcome.
        self.last: list[Patient | None] = [None] * groups
        self.through = [0] * groups
        outcomes: dict[tuple[int, int, bool, int], int] = {}
        last, through = self.last, self.through
        for count, patient in enumerate(patients, 1):
            group, dlt = patient.group, patient.dlt
            if not patient.backfill:
                last[group] = patient
            if dlt is None:
                self.pending[group].append(patient)
                self.treated[group][patient.cell] += 1
                continue
            through[group] = count
            response = patient.response if with_responses else None
            outcome = group, patient.cell, dlt, UNKNOWN if response is None else response
            outcomes[outcome] = outcomes.get(outcome, 0) + 1
        for (group, cell, dlt, _), count in outcomes.items():
            self.treated[group][cell] += count
            self.known[group][cell] += count
            self.dlts[group][cell] += count * dlt
        self.statistics: Statistics = tuple(sorted(outcomes.items()))

    def tried(self, group: int) -> list[int]:
        return [cell for cell, treated in enumerate(self.treated[group]) if treated]
