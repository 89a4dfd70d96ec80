"""Which doses have been tolerated well enough to take backfill."""

from collections.abc import Sequence

from engine.decision import DoseSummary, amounts_of
from engine.grid import not_above


def tolerated(doses: Sequence[DoseSummary], target: float) -> list[DoseSummary]:
    """The admissible doses whose own DLT rate is under the target, and that are not above a toxic one."""
    tried = [dose for dose in doses if dose.n > dose.pending]
    high = [dose for dose in tried if dose.dlts / (dose.n - dose.pending) >= target]
    # One DLT at a lower dose may be chance, as the higher one has since been tolerated.
    toxic = [dose for dose in high if dose.dlts > 1]
    return [
        dose
        for dose in tried
        if dose.admissible
        and dose not in high
        and not any(row.group == dose.group and not_above(amounts_of(row), amounts_of(dose)) for row in toxic)
    ]
