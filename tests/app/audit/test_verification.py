"""Forgeries that keep every hash consistent, and the ways of asking for a verification."""

import numpy as np
import pytest
from sqlalchemy import delete, update

import engine
from app.audit.contents import read_contents, snapshot
from app.audit.verification import verify, verify_contents
from app.cli.main import main
from app.conduct.currency import data_hash
from app.conduct.tables import DoseDecision, Recommendation, Signature
from app.ledger.chain import Tip
from app.ledger.hashing import GENESIS, entry_hash, row_hash
from app.ledger.tables import AuditEntry, Chain
from tests.people import ok
from tests.records import acting, full_trial, unguarded

pytestmark = pytest.mark.sqlite_only


def contents_of(site):
    with snapshot(site.installation) as session:
        return read_contents(session, 1)


def rebuilt(contents):
    rows, head = {row.seq: row for row in contents.rows}, GENESIS
    for entry in contents.entries:
        entry.previous_hash, entry.row_hash = head, row_hash(rows[entry.seq]) if entry.row_table else None
        head = entry.hash = entry_hash(entry)
    contents.tip = Tip(len(contents.entries), head)
    return contents


def drop_a_patient(row):
    row.patients = row.patients[1:]
    row.data_hash = data_hash({}, row.patients)


def shift_estimate(by):
    def shift(row):
        row.decision["doses"][0]["tox"]["mean"] += by

    return shift


FORGERIES = [
    (Recommendation, lambda row: row.decision["next"][0].update(level=5), "another next.0"),
    (Recommendation, lambda row: row.decision.update(action="stop"), "another action"),
    (Recommendation, lambda row: row.decision["doses"][0].update(admissible=False), "another admissible.0"),
    (Recommendation, shift_estimate(1e-4), "another doses.0.tox.mean"),
    (Recommendation, lambda row: row.decision.clear(), "cannot be recomputed"),
    (Recommendation, lambda row: row.advice[-1].update(course="wait"), "summary that conduct reads"),
    (Recommendation, drop_a_patient, "not the record at that moment"),
    (Signature, lambda row: setattr(row, "signed_hash", "0" * 64), "not bound to the row"),
    (Signature, lambda row: setattr(row, "author", "mallory"), "not by the author"),
    (DoseDecision, lambda row: setattr(row, "data_hash", "0" * 64), "not bound to the recommendation"),
]


def test_a_rebuilt_chain_does_not_hide_a_forged_row(site):
    full_trial(site)
    assert verify_contents(rebuilt(contents_of(site))).ok
    for table, forge, message in FORGERIES:
        contents = contents_of(site)
        row = contents.rows_of(table)[-1]
        forge(row)
        first = verify_contents(rebuilt(contents)).findings[0]
        assert (first.entry, message in first.message) == (row.seq, True), first


@pytest.mark.parametrize(
    ("forge", "rehash", "answers"),
    [
        (shift_estimate(0.1), rebuilt, (True, False)),
        (shift_estimate(0.1), lambda contents: contents, (False, None)),
        (drop_a_patient, rebuilt, (False, None)),
    ],
)
def test_the_two_questions_are_answered_apart(site, forge, rehash, answers):
    site.trial().treat("1N")
    contents = contents_of(site)
    forge(contents.rows_of(Recommendation)[-1])
    result = verify_contents(rehash(contents))
    assert (result.ok, result.intact, result.reproduced) == (False, *answers)


def test_the_last_bits_of_a_number_may_differ(site):
    site.trial().treat("1N")
    contents = contents_of(site)
    shift_estimate(1e-12)(contents.rows_of(Recommendation)[-1])
    assert verify_contents(rebuilt(contents)).ok


def test_another_engine_is_named_and_must_still_agree(site, monkeypatch):
    site.trial()
    monkeypatch.setattr(engine, "__version__", "99.0")
    contents = contents_of(site)
    result = verify_contents(contents)
    assert (result.ok, ["this is 99.0" in note for note in result.notes]) == (True, [True])
    shift_estimate(0.01)(contents.rows_of(Recommendation)[-1])
    assert "this is 99.0" in verify_contents(rebuilt(contents)).findings[0].message


def test_another_version_of_a_library_is_named(site):
    site.trial()
    contents = contents_of(site)
    (row,) = contents.rows_of(Recommendation)
    assert (row.libraries["numpy"], verify_contents(contents).notes) == (np.__version__, [])
    row.libraries["numpy"] = "1.26.4"
    result = verify_contents(rebuilt(contents))
    assert result.ok
    assert result.notes == [f"Trial T1: numpy 1.26.4 made 1 recommendation; this is {np.__version__}."]


def test_an_anchor_detects_a_chain_rebuilt_or_cut_short(site):
    trial = site.trial()
    with acting(trial, trial.statistician) as record:
        last = record.append("export.made")
    assert verify(
        site.installation, anchor=f" {last.previous_hash[:32].upper()}\n{last.previous_hash[32:]}"
    ).ok
    contents = contents_of(site)
    contents.entries[1].actor = "mallory"
    assert verify_contents(rebuilt(contents)).ok
    assert not verify_contents(contents, anchor=last.hash).ok
    with unguarded(site.installation) as connection:
        connection.execute(delete(AuditEntry).where(AuditEntry.hash == last.hash))
        connection.execute(
            update(Chain).where(Chain.id == 1).values(length=last.seq - 1, head=last.previous_hash)
        )
    assert verify(site.installation).ok
    assert "rebuilt or cut short" in verify(site.installation, anchor=last.hash).findings[0].message


def test_draws_are_recomputed_from_the_seed(site):
    site.trial("biased_coin").treat("1N 1N 2N 2N 2T 1N 2N 2N")
    result = verify(site.installation, code="T1")
    assert (result.findings, result.chains[0].recomputed) == ([], 9)


def test_the_command_the_button_and_rest_name_the_first_failure(site, monkeypatch, capsys):
    def command(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main(["verify", *arguments])
        return stopped.value.code, "".join(capsys.readouterr())

    monkeypatch.setenv("DOSEPATH_DATA_DIR", str(site.installation.settings.data_dir))
    trial = site.trial()
    trial.treat("1NN")
    auditor, viewer, admin = trial.member("auditor"), trial.member("viewer"), site.person("root", admin=True)
    head = trial.get()["audit_head"]
    status, printed = command("--trial", "T1", "--anchor", head)
    assert (status, head in printed) == (0, True)
    assert printed.endswith("intact? Yes.\nIs each recommendation reproduced? Yes.\nVerified.\n")
    assert [command("--trial", "T9")[0], command("--anchor", "abc")[0]] == [2, 2]
    assert ok(auditor.api.post(f"{trial.path}/verify", json={"anchor": head}))["ok"]
    assert ">Verified<" in auditor.submit(f"{trial.path}/audit/verify").text
    assert auditor.submit(f"{trial.path}/audit/verify", {"anchor": "abc"}).status_code == 422
    assert [viewer.api.post(f"{trial.path}/verify").status_code, viewer.api.post("/verify").status_code] == [
        403
    ] * 2

    first = trial.log(action="patient")[0]["seq"]
    with unguarded(site.installation) as connection:
        connection.exec_driver_sql("UPDATE patient_versions SET voided = 1")
    named = f"Trial T1, entry {first}: Its row in patient_versions has been changed."
    status, printed = command()
    assert (status, f"findings:\n{named}" in printed) == (1, True)
    assert "intact? No.\nIs each recommendation reproduced? Not known" in printed
    answer = ok(auditor.api.post(f"{trial.path}/verify"))
    assert (answer["findings"][0]["entry"], answer["intact"], answer["reproduced"]) == (first, False, None)
    assert f"<ol><li>{named}" in auditor.submit(f"{trial.path}/audit/verify").text
    # An administrator is on no team, and learns nothing of a trial.
    assert [chain["name"] for chain in ok(admin.api.post("/verify"))["chains"]] == ["Installation"]
    assert ">Verified<" in admin.submit("/admin/audit/verify").text
