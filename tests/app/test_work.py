import pytest
from sqlalchemy import select
from sqlalchemy.exc import InvalidRequestError

from app.accounts.users import as_actor
from app.conduct.life_cycle import activate
from app.ledger.tables import Chain
from app.trials.members import open_trial


def test_a_finished_transaction_cannot_be_used_again(installation):
    with installation.writing() as work:
        work.session.scalar(select(Chain))
    with pytest.raises(InvalidRequestError):
        work.session.scalar(select(Chain))


def test_a_service_called_outside_a_route_refits_after_it_commits(site):
    trial = site.trial(active=False)
    with site.installation.writing(as_actor(trial.statistician.user, "cli")) as work:
        activate(open_trial(work, trial.code))
    assert trial.log()[-1]["action"] == "recommendation.made"
