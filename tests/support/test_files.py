import errno
import os
import stat
import sys

import pytest

from symfpt.errors import SymfptError
from symfpt.support.files import check_destination, write_atomically

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def test_a_file_behind_a_link_is_replaced_and_keeps_its_mode(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert link.is_symlink() and target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    "act", [lambda p: check_destination(p, [".csv"]), lambda p: write_atomically(p, "new")]
)
def test_bad_destinations_are_refused_by_their_cause(tmp_path, act):
    (tmp_path / "kept.csv").write_text("old")
    (tmp_path / "kept.csv").chmod(0o444)
    (tmp_path / "folder.csv").mkdir()
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    for name, cause in {
        "kept.csv": "read-only",
        "folder.csv": "is a folder",
        "loop.csv": "symbolic links",
        "x" * 5000 + ".csv": "shorter name",
        "nul\0.csv": "null character",
    }.items():
        with pytest.raises(SymfptError, match=cause) as refusal:
            act(tmp_path / name)
        assert len(str(refusal.value)) < 300
    assert (tmp_path / "kept.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3


def test_a_pipe_behind_a_link_is_written_through(tmp_path):
    pipe, link = tmp_path / "pipe", tmp_path / "link.csv"
    os.mkfifo(pipe)
    link.symlink_to(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(check_destination(link, [".csv"]), "through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_a_device_behind_a_link_is_written_through(tmp_path):
    reader, device = os.openpty()
    (tmp_path / "link.csv").symlink_to(os.ttyname(device))
    write_atomically(tmp_path / "link.csv", "through")
    assert os.read(reader, 100) == b"through"
    os.close(reader), os.close(device)


def test_the_file_that_holds_printed_output_is_not_replaced(tmp_path, monkeypatch):
    with open(tmp_path / "log.csv", "w") as log, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", log)
        print("printed")
        write_atomically(tmp_path / "log.csv", "written")
    assert (tmp_path / "log.csv").read_text() == "printed\nwritten"


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / "result.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SymfptError, match="Free some space"):
        write_atomically(tmp_path / "result.csv", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
