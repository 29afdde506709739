"""Writing, locking and watching files. Windows is imitated."""

import fcntl
import os
import sys

import pytest

from protos.security.pki import init_authority, request_certificate
from protos.wire.journal import Journal
from roadnet.support import files, held_files
from roadnet.support.files import take_lock, version_of, write_atomically
from roadnet.support.held_files import FileHeld


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def path(tmp_path, spreadsheet):
    (path := tmp_path / "a.csv").write_text("old")
    spreadsheet.add(path)
    return path


def test_a_file_that_is_held_for_a_moment_is_replaced(path, spreadsheet, monkeypatch):
    monkeypatch.setattr(held_files, "PATIENCE_SECONDS", 60.0)
    monkeypatch.setattr(held_files.time, "sleep", lambda seconds: spreadsheet.clear())
    write_atomically(path, "new")
    assert contents(path.parent) == {"a.csv": "new"}


def test_a_draft_is_kept_until_a_later_one_takes_its_place(path, spreadsheet):
    with pytest.raises(FileHeld, match=r"a\.csv is open in another program.*a\.unsaved\.csv"):
        write_atomically(path, "new", keep_draft=True)
    assert contents(path.parent) == {"a.csv": "old", "a.unsaved.csv": "new"}
    spreadsheet.clear()
    write_atomically(path, "newer", keep_draft=True)
    assert contents(path.parent) == {"a.csv": "newer"}


def test_a_draft_is_kept_though_the_last_one_is_open_too(path, spreadsheet):
    path.with_name("a.unsaved.csv").write_text("last")
    spreadsheet.add(path.with_name("a.unsaved.csv"))
    with pytest.raises(FileHeld) as error:
        write_atomically(path, "new", keep_draft=True)
    (name,) = (name for name, text in contents(path.parent).items() if text == "new")
    assert name in str(error.value)


def test_an_open_file_that_has_the_content_already_is_no_fault(path):
    write_atomically(path, "old", keep_draft=True)
    with pytest.raises(FileHeld):
        write_atomically(path, "new")
    assert contents(path.parent) == {"a.csv": "old"}


def test_a_lock_has_one_holder_and_is_the_kind_that_journals_of_release_0_1_0_take(tmp_path):
    lock = take_lock(tmp_path / "a.lock")
    assert take_lock(tmp_path / "a.lock") is None
    with (tmp_path / "a.lock").open("ab") as file, pytest.raises(BlockingIOError):
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    lock.release()
    with (tmp_path / "a.lock").open("ab") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert take_lock(tmp_path / "a.lock") is None
    assert take_lock(tmp_path / "a.lock") is not None


def test_on_windows_an_edit_shows_that_keeps_the_size_and_both_times(tmp_path, monkeypatch):
    (path := tmp_path / "trips.csv").write_text("1,2")
    status, real = path.stat(), os.stat
    monkeypatch.setattr(os, "stat", lambda name, **options: status if name == path else real(name, **options))
    monkeypatch.setattr(files, "WINDOWS", True)
    before = version_of(path)
    assert version_of(path) == before
    path.write_text("1,3")
    assert path.stat() is status and version_of(path) != before


@pytest.fixture
def icacls(tmp_path, monkeypatch):
    """Stands in for the program: it notes its arguments and the file's size, and exits as `EXIT` says."""
    (program := tmp_path / "System32/icacls.exe").parent.mkdir()
    note = f"print(os.path.getsize(sys.argv[1]), *sys.argv[1:], file=open({str(tmp_path / 'calls')!r}, 'a'))"
    program.write_text(f"#!{sys.executable}\nimport os, sys\n{note}\nsys.exit(int(os.environ.get('EXIT', 0)))")
    program.chmod(0o755)
    (whoami := program.with_name("whoami.exe")).write_text("""#!/bin/sh\nprintf '"city,hall","S-1-5-21-7"\\r\\n'""")
    whoami.chmod(0o755)
    monkeypatch.setenv("SYSTEMROOT", str(tmp_path))
    monkeypatch.setattr(files, "WINDOWS", True)
    return lambda: [line.split() for line in (tmp_path / "calls").read_text().splitlines()]


def test_on_windows_secrets_are_closed_to_others_while_still_empty(tmp_path, icacls):
    init_authority(tmp_path / "pki", ["localhost"])
    request_certificate("a", tmp_path / "a")
    with Journal(tmp_path, "agent") as journal:
        journal.start("run", "")
    *keys, draft = (os.path.basename(call[1]) for call in icacls())
    assert keys == ["ca.key", "server.key", "fleet.key"] and draft.startswith(".agent.journal.")
    access = ["/inheritance:r", "/grant:r", "*S-1-5-21-7:F", "*S-1-5-18:F", "*S-1-5-32-544:F"]
    assert [(call[0], call[2:]) for call in icacls()] == [("0", access)] * 4


def test_a_drive_without_access_lists_draws_a_warning(tmp_path, icacls, monkeypatch, caplog):
    monkeypatch.setenv("EXIT", "1")
    request_certificate("a", tmp_path / "a")
    assert "cannot be made private" in caplog.text and (tmp_path / "a/fleet.key").stat().st_size
