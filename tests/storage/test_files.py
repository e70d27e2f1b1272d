"""`save` and `load`: what they refuse, what they keep, and open files."""

import gzip
import io
import os
import pickle
import sys

import pytest

from streamsketch import CountSketch, HeavyHitterSketch, SlidingWindow, load

from ..support import holding, python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
root_only = pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="needs root")
SKETCH = holding(CountSketch(99), [5], ["a"])


@posix_only
def test_a_read_only_file_is_refused(tmp_path):
    (tmp_path / "kept").write_text("precious")
    (tmp_path / "kept").chmod(0o444)
    tmp_path.chmod(0o777)
    code = """
import os, streamsketch
from streamsketch._storage import files
os.path.realpath = lambda folder: folder or "."  # The folders above may be closed to others.
if not os.geteuid():
    os.setuid(65534)
streamsketch.CountSketch(9).save("new")
streamsketch.CountSketch(9).save("kept")
"""
    assert "PermissionError" in python("-c", code, cwd=tmp_path, check=False).stderr
    assert sorted(os.listdir(tmp_path)) == ["kept", "new"]
    assert (tmp_path / "kept").read_text() == "precious"


@posix_only
@pytest.mark.parametrize(
    "name", ["notes/", "notes/.", "notes/../notes", "new/", "new/../notes", ""]
)
def test_a_path_that_open_refuses_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("precious")
    with pytest.raises((NotADirectoryError, FileNotFoundError)):
        SKETCH.save(name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd and /proc")
def test_the_file_behind_a_descriptor_is_not_replaced(tmp_path):
    with open(tmp_path / "log", "w") as log:
        (tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        for path in (f"/dev/fd/{log.fileno()}", f"/proc/self/fd/{log.fileno()}", tmp_path / "link"):
            with pytest.raises(OSError, match="open descriptor"):
                SKETCH.save(path)
        log.write("precious")
    assert (tmp_path / "log").read_text() == "precious"


@root_only
def test_the_owner_is_kept(tmp_path):
    (tmp_path / "theirs").touch()
    os.chown(tmp_path / "theirs", 1234, 4321)
    SKETCH.save(tmp_path / "theirs")
    status = (tmp_path / "theirs").stat()
    assert (status.st_uid, status.st_gid, load(tmp_path / "theirs")) == (1234, 4321, SKETCH)


class Trickle(io.RawIOBase):
    """Like a pipe, it moves a few bytes at a time."""

    def __init__(self, path, mode):
        self.file = open(path, mode)  # noqa: SIM115
        self.close = self.file.close

    def read(self, size):
        return self.file.read(min(size, 7))

    def write(self, data):
        return self.file.write(data[:7])


@pytest.mark.parametrize("opener", [open, gzip.open, Trickle])
def test_an_open_file_holds_one_sketch_after_another(tmp_path, opener):
    window = SlidingWindow(SKETCH, 2)
    with opener(tmp_path / "both", "wb") as file:
        SKETCH.save(file)
        window.save(file, compress=True)
    with opener(tmp_path / "both", "rb") as file:
        assert (CountSketch.load(file), load(file)) == (SKETCH, window)


def test_a_text_file_is_refused():
    for call in (SKETCH.save, load):
        with pytest.raises(TypeError, match="open as text"):
            call(io.StringIO())


def test_a_nearly_empty_sketch_pickles_small():
    sketch = holding(HeavyHitterSketch(100, key_type=str), [1], ["one key"])
    assert len(pickle.dumps(sketch)) < 1500
    assert pickle.loads(pickle.dumps(sketch)) == sketch


def test_getsizeof_includes_the_counters(kind):
    for item in (kind.filled(1), SlidingWindow(kind.make(), 3)):
        assert item.nbytes < sys.getsizeof(item) < item.nbytes + 1000
