"""Folders that other people use too."""

import errno
import os
import struct
import sys
import time

import numpy as np
import pytest
from build_obf import Stack, obf_bytes, write_obf

import napari_scopeio as scopeio
from napari_scopeio import Image, ScopeioError, ScopeioWarning
from napari_scopeio._batch import converting
from napari_scopeio._cli.main import main
from napari_scopeio._saving import drafts

PIXELS = np.arange(24, dtype="u1").reshape(2, 3, 4)
IMAGE = Image.from_array(PIXELS)
LIST = "system.posix_acl_access"
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="sets access lists as Linux does")


def access_list(colleague):
    """The owner and one colleague may do anything. The group and others may do nothing."""
    entries = [(1, 7, -1), (2, 7, colleague), (4, 0, -1), (16, 7, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def shared(path):
    scopeio.write(path, IMAGE)
    os.setxattr(path, LIST, access_list(1234))
    os.setxattr(path, "user.project", b"kinase")
    return path


@on_linux
@pytest.mark.parametrize("name", ["a.ims", "a.ome.zarr"])
def test_access_lists_and_attributes_are_kept(tmp_path, name):
    scopeio.write(path := shared(tmp_path / name), IMAGE)
    assert os.getxattr(path, LIST) == access_list(1234)
    assert os.getxattr(path, "user.project") == b"kinase"
    assert all(struct.pack("<HHi", 2, 7, 1234) in os.getxattr(x, LIST) for x in path.rglob("*"))


@on_linux
def test_a_private_file_does_not_inherit_the_list_of_its_folder(tmp_path):
    scopeio.write(path := tmp_path / "a.obf", IMAGE)
    os.setxattr(tmp_path, "system.posix_acl_default", access_list(1234))
    scopeio.write(path, IMAGE)
    assert LIST not in os.listxattr(path)


@on_linux
def test_a_list_that_cannot_be_kept_is_named_and_opens_nothing(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOTSUP, "not supported")

    path = shared(tmp_path / "a.obf")
    monkeypatch.setattr(os, "setxattr", refuse)
    with pytest.warns(ScopeioWarning, match="access list and extended attributes could not"):
        scopeio.write(path, IMAGE)
    assert path.stat().st_mode & 0o077 == 0


def test_a_zarr_is_flushed_before_the_old_one_goes(tmp_path, monkeypatch):
    scopeio.write(path := tmp_path / "a.ome.zarr", IMAGE)
    old, flushed = (path / "zarr.json").stat().st_ino, set()

    def flush(descriptor):
        if any(each.stat().st_ino == old for each in tmp_path.glob("a*/zarr.json")):
            flushed.add(os.fstat(descriptor).st_ino)

    monkeypatch.setattr(os, "fsync", flush)
    scopeio.write(path, IMAGE)
    assert flushed >= {each.stat().st_ino for each in path.rglob("*") if each.is_file()}


def test_a_finished_draft_that_cannot_be_renamed_is_not_cleared_away(tmp_path, monkeypatch):
    def busy(*_):
        raise OSError(errno.EBUSY, "busy")

    with monkeypatch.context() as patch:
        for name in ("replace", "link"):
            patch.setattr(os, name, busy)
        patch.setattr(time, "sleep", lambda _: None)
        with pytest.raises(ScopeioError, match=r"kept as '\.scopeio-.*\.part'"):
            scopeio.write(tmp_path / "a.obf", IMAGE)
    monkeypatch.setattr(drafts.psutil, "pid_exists", lambda _: False)
    scopeio.write(tmp_path / "b.obf", IMAGE)
    np.testing.assert_array_equal(scopeio.imread(next(tmp_path.glob(".*.part"))), PIXELS)


@pytest.mark.parametrize("extension", ["ims", "ome.zarr"])
@pytest.mark.parametrize("has_links", [True, False])
def test_a_target_that_appears_meanwhile_stays(tmp_path, monkeypatch, capsys, extension, has_links):
    source, target = write_obf(tmp_path / "a.obf", Stack(PIXELS)), tmp_path / f"b.{extension}"
    write_file = converting.write_file

    def beside_a_colleague(job, images):
        job.progress = lambda *_: target.write_text("theirs")
        write_file(job, images)

    def refuse(*_):
        raise OSError(errno.EPERM, "no links on this drive")

    monkeypatch.setattr(converting, "write_file", beside_a_colleague)
    monkeypatch.setattr(os, "link", os.link if has_links else refuse)
    assert main(["convert", str(source), str(target)]) == 1
    assert "appeared meanwhile" in capsys.readouterr().err
    assert target.read_text() == "theirs"
    np.testing.assert_array_equal(scopeio.imread(tmp_path / f"b (new).{extension}"), PIXELS)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Root can read any folder, so listing is refused here."""
    for name in ("data/day 1", "data/locked", "data/lost+found", "elsewhere"):
        (tmp_path / name).mkdir(parents=True)
        write_obf(tmp_path / name / "a.obf", Stack(PIXELS))
    (tmp_path / "data/never ran.msr").write_bytes(obf_bytes())
    scandir = os.scandir

    def listing(path):
        if os.path.basename(path) in ("locked", "lost+found"):
            raise PermissionError(errno.EACCES, "Permission denied", path)
        return scandir(path)

    monkeypatch.setattr(
        os, "scandir", lambda path: listing(path) if isinstance(path, str) else scandir(path)
    )
    return tmp_path / "data"


@pytest.mark.skipif(sys.platform == "win32", reason="makes a symbolic link")
@pytest.mark.parametrize("command", ["verify", "convert"])
def test_folder_commands_name_what_they_pass_over(folder, capsys, command):
    (folder / "linked").symlink_to(folder.parent / "elsewhere")
    (folder / "broken.ims").write_text("junk")
    words = [
        command,
        str(folder),
        *([f"{folder.parent}/out/", "--to", "ims"] * (command == "convert")),
    ]
    assert main(words) == 1
    report = capsys.readouterr().err
    for line in ("locked: Permission denied", "linked: skipped", "never ran.msr: skipped"):
        assert line in report
    assert report.endswith("1 done, 3 skipped, 2 failed\n")
    (folder / "broken.ims").unlink()
    assert main([*words, *["--overwrite"] * (command == "convert")]) == 1
    (folder / "locked").rename(folder / "open")
    assert main([*words, *["--overwrite"] * (command == "convert")]) == 0
    assert capsys.readouterr().err.endswith("2 done, 3 skipped, 0 failed\n")
