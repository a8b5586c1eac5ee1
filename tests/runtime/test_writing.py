"""Writing where the file system refuses a step."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from svjax import InputError
from svjax.runtime import writing
from svjax.runtime.writing import is_same_file, replacing


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def write(path, **options):
    with replacing(path, **options) as draft:
        draft.write_text("new")


@pytest.fixture
def target(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    return path


@pytest.mark.parametrize(("refused", "suffix"), [(1, ".csv"), (2, ".csv"), (3, ".part")])
def test_a_finished_draft_outlives_a_failed_rename(target, monkeypatch, refused, suffix):
    for owner, name in [(Path, "replace"), (Path, "rename"), (shutil, "copyfile")][:refused]:
        monkeypatch.setattr(owner, name, failing(errno.EACCES))
    with pytest.raises(InputError, match="Permission denied") as raised:
        write(target)
    (kept,) = set(target.parent.iterdir()) - {target}
    assert str(kept) in str(raised.value)
    assert (target.read_text(), kept.read_text(), kept.suffix) == ("old", "new", suffix)


def test_a_routine_save_leaves_no_draft(target, monkeypatch):
    monkeypatch.setattr(Path, "replace", failing(errno.EACCES))
    with pytest.raises(InputError, match="Permission denied"):
        write(target, keep_draft=False)
    assert list(target.parent.iterdir()) == [target]


def test_a_mount_needs_neither_modes_nor_flushing_but_must_take_the_data(target, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.EIO))
    with pytest.raises(InputError, match="Input/output error"):
        write(target)
    assert [path.read_text() for path in target.parent.iterdir()] == ["old"]
    monkeypatch.setattr(os, "fsync", failing(errno.EINVAL))
    monkeypatch.setattr(os, "chmod", failing(errno.EPERM))
    write(target)
    assert target.read_text() == "new"


def test_one_file_is_known_under_any_of_its_names(target):
    hard, soft, copy = (target.with_name(name) for name in ("hard", "soft", "copy"))
    os.link(target, hard)
    soft.symlink_to(target)
    shutil.copy2(target, copy)
    others = hard, soft, copy, target.with_name("absent")
    assert [is_same_file(target, other) for other in others] == [True, True, False, False]


def test_new_files_that_differ_by_case_are_one_where_the_folder_ignores_case(target, monkeypatch):
    lower, upper = target.with_name("new.csv"), target.with_name("NEW.csv")
    assert is_same_file(lower, upper) == target.with_name("TABLE.CSV").exists()
    monkeypatch.setattr(writing, "_ignores_case", lambda _: True)
    assert is_same_file(lower, upper)
    assert not is_same_file(lower, target.parent / "elsewhere" / "NEW.csv")
