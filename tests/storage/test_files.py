"""`save` and `load`: what they refuse, what they keep, and open files."""

import contextlib
import gzip
import io
import os
import pickle
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamsketch import CountSketch, HeavyHitterSketch, SlidingWindow, load
from streamsketch._storage import files

from ..support import holding, python

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")
windows_only = pytest.mark.skipif(os.name != "nt", reason="only Windows locks open files")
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


@contextlib.contextmanager
def opened_alone(path):
    """As a backup program or a virus scanner on Windows may: no one else can even read it."""
    import _winapi

    handle = _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    try:
        yield
    finally:
        _winapi.CloseHandle(handle)


@contextlib.contextmanager
def for_a_moment(holder):
    with contextlib.ExitStack() as stack:
        stack.enter_context(holder)
        timer = threading.Timer(0.3, stack.close)
        timer.start()
        try:
            yield
        finally:
            timer.join()


each_holder = pytest.mark.parametrize(
    "hold", [open, pytest.param(opened_alone, marks=windows_only)]
)


@each_holder
def test_save_and_load_outlast_a_reader_that_holds_the_file_for_a_moment(tmp_path, hold):
    path = tmp_path / "held"
    (-SKETCH).save(path)
    with for_a_moment(hold(path)):
        SKETCH.save(path)
    with for_a_moment(hold(path)):
        assert load(path) == SKETCH
    assert os.listdir(tmp_path) == ["held"]


@windows_only
@each_holder
def test_save_gives_up_on_a_reader_that_stays_and_keeps_the_old_file(tmp_path, monkeypatch, hold):
    monkeypatch.setattr(files, "_WAIT_SECONDS", 0.1)
    path = tmp_path / "held"
    SKETCH.save(path)
    with hold(path), pytest.raises(PermissionError, match=r"keeps the file open.*held'$"):
        (-SKETCH).save(path)
    assert (os.listdir(tmp_path), load(path)) == (["held"], SKETCH)


@windows_only
def test_a_read_only_file_and_a_folder_are_refused_without_a_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    SKETCH.save(tmp_path / "kept")
    (tmp_path / "kept").chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        (-SKETCH).save(tmp_path / "kept")
    with pytest.raises(PermissionError):
        load(tmp_path)
    assert load(tmp_path / "kept") == SKETCH


def test_loads_between_saves_get_whole_sketches_in_order(tmp_path):
    path, saves = tmp_path / "shared", 50
    CountSketch(9999).save(path)

    def save_each():
        for count in range(1, saves + 1):
            holding(CountSketch(9999), [count], ["a"]).save(path)

    seen = []
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(save_each)
        while not saving.done():
            seen.append(load(path).query(["a"])["a"])
            time.sleep(0.001)
        saving.result()
    assert seen == sorted(seen)
    assert (os.listdir(tmp_path), load(path).query(["a"])["a"]) == (["shared"], saves)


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
