from itertools import count

from app.accounts.users import as_actor
from app.assembly import new_installation
from app.recent import Recent
from app.trials.members import open_trial
from tests.people import ok


def test_the_value_unused_for_longest_makes_room():
    recent, computed = Recent(most_bytes=250_000), []
    for key in "abacab":
        recent.get(key, 1, lambda key=key: computed.append(key) or bytes(100_000))
    assert computed == ["a", "b", "c", "b"]


def test_a_record_remembers_only_until_any_server_extends_it(site, settings):
    trial, numbers, other_server = site.trial(), count(), new_installation(settings)

    def remembered(transaction=other_server.reading, view=lambda record: record):
        with transaction(as_actor(trial.statistician.user, "api")) as work:
            record = view(open_trial(work, trial.code))
            return record.remembered("number", lambda: next(numbers)), record.state.status

    assert [remembered(), remembered()] == [(0, "active")] * 2
    # What a writer sees may yet be rolled back.
    assert remembered(other_server.writing) == (1, "active")
    assert remembered(view=lambda record: record.as_of(3)) == (2, "draft")
    assert remembered() == (0, "active")
    ok(trial.api.post(f"{trial.path}/suspend", json={"reason": "A pause"}))
    assert remembered() == (3, "suspended")
    other_server.close()
