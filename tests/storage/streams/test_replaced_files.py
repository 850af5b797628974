"""Files that are replaced: by other programs while we read them, and by our saves."""

import errno
import os
import shutil
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning

OLD, NEW = (np.full((3, 40, 50), value, "u1") for value in (5, 6))
IMAGE = Image.from_array(counts((30, 40)))
BUILDERS = {
    "flushed.obf": lambda path, data: write_obf(
        path, Stack(data, compressed=True, flush_bytes=999)
    ),
    "plain.obf": lambda path, data: write_obf(path, Stack(data, compressed=True)),
    "a.ims": lambda path, data: write_ims(path, data[None, None], compression_opts=0),
}
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX owners and permissions")


def copy_with_times(source, target):
    """As `cp -p` does. Wine lacks the call that shutil.copy2 makes."""
    shutil.copyfile(source, target)
    shutil.copystat(source, target)


@pytest.fixture(params=BUILDERS)
def twins(request, tmp_path):
    """Two files of one size and time, with other pixels."""
    old = BUILDERS[request.param](tmp_path / request.param, OLD)
    new = BUILDERS[request.param](tmp_path / "twin", NEW)
    size = max(old.stat().st_size, new.stat().st_size)
    for path in (old, new):
        os.truncate(path, size)
        os.utime(path, ns=(10**18, 10**18))
    time.sleep(0.02)  # the clock of a file system moves in ticks
    return old, new


@pytest.mark.parametrize("put", [copy_with_times, os.replace])
def test_a_fresh_read_gives_the_new_pixels(twins, put):
    old, new = twins
    np.testing.assert_array_equal(scopeio.imread(old), OLD)
    before = scopeio.read(old).images[0].data
    np.testing.assert_array_equal(before[1], OLD[1])
    put(new, old)
    np.testing.assert_array_equal(scopeio.imread(old), NEW)
    after = scopeio.read(old).images[0].data
    np.testing.assert_array_equal(after[1], NEW[1])
    assert after.name != before.name


def test_an_open_array_never_mixes_old_and_new(twins):
    old, new = twins
    data = scopeio.read(old).images[0].data
    data[0, :9].compute()
    copy_with_times(new, old)
    with pytest.warns(ScopeioWarning, match="touched after it was opened"):
        np.testing.assert_array_equal(data, NEW)


@posix_only
def test_new_permissions_are_no_change(twins):
    data = scopeio.read(twins[0]).images[0].data
    twins[0].chmod(0o400)
    np.testing.assert_array_equal(data, OLD)


def test_an_unchanged_file_gives_arrays_of_one_name(twins):
    assert len({scopeio.read(twins[0]).images[0].data.name for _ in range(2)}) == 1


@posix_only
@pytest.mark.parametrize(("name", "mode"), [("a.obf", 0o660), ("a.ome.zarr", 0o700)])
def test_group_and_mode_are_kept(tmp_path, name, mode):
    path = tmp_path / name
    scopeio.write(path, IMAGE)
    group = 4321 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(path, -1, group)
    path.chmod(mode)
    scopeio.write(path, IMAGE)
    assert path.stat().st_mode & 0o777 == mode
    assert {part.stat().st_gid for part in (path, *path.rglob("*"))} == {group}


@pytest.mark.parametrize("name", ["a.obf", "a.ome.zarr"])
@pytest.mark.parametrize("refusals", [3, 999])
@pytest.mark.parametrize("number", [errno.EACCES, errno.EBUSY])
def test_a_blocked_replace_is_retried(tmp_path, monkeypatch, name, refusals, number):
    path, replace, attempts = tmp_path / name, os.replace, []
    scopeio.write(path, IMAGE)

    def blocked(source, target):
        if path.name in (os.path.basename(source), os.path.basename(target)):
            attempts.append(target)
            if len(attempts) <= refusals:
                raise OSError(number, os.strerror(number))
        replace(source, target)

    monkeypatch.setattr(os, "replace", blocked)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    if refusals == 3:
        scopeio.write(path, IMAGE)
    else:
        with pytest.raises(ScopeioError, match=r"not saved.*other program.*kept as 'a .new"):
            scopeio.write(path, IMAGE)
        kept = path.with_name(name.replace("a", "a (new)", 1))
        np.testing.assert_array_equal(scopeio.imread(kept), IMAGE.data)
    assert len(attempts) > 3
    assert len(os.listdir(tmp_path)) == 1 + (refusals > 3)


def test_a_save_waits_for_a_program_that_holds_the_old_file(tmp_path):
    path = write_obf(tmp_path / "a.obf", Stack(OLD))
    hold = "import sys, time; file = open(sys.argv[1]); print(flush=True); time.sleep(0.5)"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        scopeio.write(path, Image.from_array(NEW))
    np.testing.assert_array_equal(scopeio.imread(path), NEW)


def test_a_drive_that_numbers_every_file_0(tmp_path, monkeypatch):
    source, other = (write_obf(tmp_path / name, Stack(OLD)) for name in ("a.obf", "b.obf"))
    images, stat = scopeio.read(source).images, os.stat

    class Unnumbered:
        st_ino = 0

        def __init__(self, *arguments, **options):
            self.status = stat(*arguments, **options)

        def __getattr__(self, name):
            return getattr(self.status, name)

    monkeypatch.setattr(os, "stat", Unnumbered)
    scopeio.write(other, images)
    with pytest.raises(ScopeioError, match="being read from this file"):
        scopeio.write(source, images)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's containers")
def test_the_draft_of_another_container_is_left_alone(tmp_path):
    # Seen from here, its process does not exist, and its host name is ours.
    program = """
import os, sys, numpy as np, napari_scopeio as s
readlink = os.readlink
os.readlink = lambda path, **_: "pid:[1]" if "/ns/pid" in str(path) else readlink(path)
image = s.Image.from_array(np.ones((9, 9)))
s.write(sys.argv[1], image, progress=lambda done, total: done and os._exit(0))
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "theirs.obf"], check=True)
    (draft,) = tmp_path.iterdir()
    scopeio.write(tmp_path / "ours.obf", IMAGE)
    assert draft.exists()


@pytest.mark.parametrize("extension", ["obf", "ims", "dbl", "arf"])
@pytest.mark.parametrize("origin", ["file", "array"])
def test_what_was_assigned_into_the_data_is_saved(tmp_path, extension, origin):
    path = write_obf(tmp_path / "in.obf", Stack(OLD))
    image = scopeio.read(path).images[0] if origin == "file" else Image.from_array(OLD)
    image.data[0] = 0
    with warnings.catch_warnings(action="ignore"):
        scopeio.write(tmp_path / f"out.{extension}", image)
    np.testing.assert_array_equal(
        scopeio.imread(tmp_path / f"out.{extension}"), [0 * OLD[0], *OLD[1:]]
    )
    if origin == "file":
        with pytest.raises(ScopeioError, match="being read from this file"):
            scopeio.write(path, image)
