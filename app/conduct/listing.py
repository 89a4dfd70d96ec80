"""Where many trials stand, at a fixed number of queries."""

from functools import partial

from app.conduct.reading import TABLES, load_advice
from app.conduct.refits import needs_refit, start_refit
from app.conduct.standing import Standing
from app.conduct.tables import Amendment, Recommendation
from app.trials.record import TrialRecord, preload


def standings(records: list[TrialRecord]) -> list[Standing]:
    preload(records, whole=TABLES, latest=[Recommendation, Amendment])
    advice = load_advice(records) if records else {}
    for record in records:
        record.worked_out("advice", partial(advice.get, record.chain_id))
    for record in filter(needs_refit, records):
        start_refit(record)
    return [Standing(record) for record in records]
