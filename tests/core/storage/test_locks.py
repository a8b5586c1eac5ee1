"""Results and batches where file locks can't be had."""

import errno
import fcntl
import os

import h5py
import pytest

import svjax
from svjax.core.storage import folders
from tests.made import posterior_at

BASIC = {"mu": -1.0, "phi": 0.9, "sigma": 0.3}


def test_a_result_loads_though_it_cannot_be_locked(tmp_path):
    posterior_at(BASIC).save(path := tmp_path / "fit.nc")
    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        assert svjax.load(path).params["phi"] == pytest.approx(0.9)
    with h5py.File(path):  # HDF5 refuses a second opening whose locking differs from the first's.
        assert svjax.load(path).params["phi"] == pytest.approx(0.9)


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EAGAIN])
def test_a_batch_folder_works_without_locks(tmp_path, monkeypatch, number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", fail)
    monkeypatch.setattr(folders, "_LOCK_SECONDS", 0)
    first, rival = (folders.Folder(tmp_path, {"settings": name}) for name in "ab")
    rows = first.add("USD", "digest", [{"status": "ok"}], None)
    assert first.finished("USD", "digest") == rows
    with pytest.raises(svjax.InputError, match="other settings"):
        rival.add("JPY", "digest", rows, None)
    assert folders.Folder(tmp_path, {"settings": "b"}, overwrite=True).finished("USD", "digest") is None
