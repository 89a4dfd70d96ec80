import json
from contextlib import closing
from zipfile import ZipFile

import pytest
from sqlalchemy import event, inspect, select, text

from app.assembly import new_installation
from app.audit.verification import verify
from app.database.base import Base
from app.database.migrating import changing_schema, migrate, revisions, stored_revision, upgrade
from app.errors import Conflict
from app.exports import backup
from app.exports.backup import back_up, restore
from engine import InputError
from tests.people import Site
from tests.records import full_trial
from tests.servers import empty_settings


@pytest.fixture(params=["sqlite", "postgresql"])
def target(request, tmp_path):
    with closing(
        new_installation(empty_settings(request.param, request, tmp_path / "target"))
    ) as installation:
        yield installation


@pytest.fixture
def file(tmp_path):
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups" / "saved.zip"


def everything(installation):
    with installation.database.engine.connect() as connection:
        return {
            name: sorted(map(repr, connection.execute(select(table))))
            for name, table in Base.metadata.tables.items()
        }


def test_either_database_restores_either_and_carries_on(site, target, file):
    full_trial(site)
    back_up(site.installation.database, file)
    assert file.stat().st_mode & 0o077 == 0
    restore(target.database, file)
    assert everything(target) == everything(site.installation)
    site.app.state.installation = target
    # New accounts, tokens and chains need ids beyond the restored ones.
    Site(target, site.app).trial(code="T2").treat("1N")
    verification = verify(target)
    assert (verification.findings, len(verification.chains)) == ([], 3)


def test_a_backup_is_of_one_instant(site, target, file):
    trial, engine = site.trial(), site.installation.database.engine
    before, written = everything(site.installation), []

    def write_meanwhile(connection, cursor, statement, *_):
        if "FROM audit_entries ORDER BY" in statement.replace("\n", "") and not written:
            written.append(True)
            trial.treat("1N")

    event.listen(engine, "before_cursor_execute", write_meanwhile)
    back_up(site.installation.database, file)
    restore(target.database, file)
    assert everything(target) == before != everything(site.installation)


def test_an_older_backup_is_restored_then_migrated(target, tmp_path, file, request):
    with closing(new_installation(empty_settings("sqlite", request, tmp_path / "old"))) as old:
        with changing_schema(old.database) as connection:
            upgrade(connection, revisions()[0])
            connection.execute(text("INSERT INTO chains VALUES (7, 0, 'kept')"))
        assert back_up(old.database, file).revision == revisions()[0]
    # An installation that has only been started counts as empty.
    migrate(target.database)
    restore(target.database, file)
    with target.database.engine.connect() as connection:
        assert stored_revision(connection) == revisions()[-1]
        assert connection.scalar(text("SELECT head FROM chains WHERE id = 7")) == "kept"


def test_an_installation_in_use_is_left_alone(site, file):
    back_up(site.installation.database, file)
    site.person("someone")
    before = everything(site.installation)
    with pytest.raises(Conflict, match="has accounts or trials"):
        restore(site.installation.database, file)
    assert everything(site.installation) == before


def rewritten(file, name, change):
    with ZipFile(file) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with ZipFile(file, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, change(content) if member == name else content)


def of_the_future(manifest):
    return json.dumps(json.loads(manifest) | {"revision": "9999_future"})


DAMAGE = [
    (lambda file: file.unlink(), "No such file"),
    (lambda file: file.write_bytes(b""), "not a Dosepath backup"),
    (lambda file: file.write_bytes(file.read_bytes()[:-200]), "damaged"),
    (lambda file: rewritten(file, "manifest.json", lambda _: b"[]"), "not a Dosepath backup"),
    (lambda file: rewritten(file, "manifest.json", of_the_future), "newer version"),
    (lambda file: rewritten(file, "audit_entries.jsonl", lambda rows: rows.split(b"\n", 1)[1]), "damaged"),
    (lambda file: rewritten(file, "users.jsonl", lambda rows: rows * 2), "refuses"),
    (lambda file: rewritten(file, "users.jsonl", lambda _: b"[1]\n"), "damaged"),
]


@pytest.mark.sqlite_only
def test_a_damaged_backup_restores_nothing(site, target, file):
    site.trial()
    back_up(site.installation.database, file)
    whole = file.read_bytes()
    for damage, words in DAMAGE:
        file.write_bytes(whole)
        damage(file)
        with pytest.raises(InputError, match=words):
            restore(target.database, file)
        assert inspect(target.database.engine).get_table_names() == []


@pytest.mark.sqlite_only
def test_a_backup_is_whole_or_absent_and_replaces_nothing(installation, file, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(backup, "_save_table", full)
        with pytest.raises(InputError, match="No space left"):
            back_up(installation.database, file)
    assert list(file.parent.iterdir()) == []
    file.write_text("yesterday's")
    with pytest.raises(InputError, match="exists already"):
        back_up(installation.database, file)
    assert file.read_text() == "yesterday's"


def test_a_mistaken_address_gives_no_empty_backup(target, file):
    with pytest.raises(Conflict, match="no installation"):
        back_up(target.database, file)
    assert not file.exists()
