"""External links: the right file's pixels, or a refusal that says what to do."""

import os
import pickle
import shutil

import corpus
import h5py
import numpy as np
import pytest
from build_other import write_ims

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning

SHAPE = (2, 4, 6)


@pytest.fixture
def build(tmp_path):
    """Makes an IMS whose channel n links to `links[n]`, and files filled with their values."""

    def build(ims, links, files):
        for name, value in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            with h5py.File(tmp_path / name, "w") as file:
                file["Data"] = np.full(SHAPE, value, "u2")
        (tmp_path / ims).parent.mkdir(parents=True, exist_ok=True)
        path = write_ims(tmp_path / ims, np.zeros((1, len(links), *SHAPE), "u2"))
        with h5py.File(path, "a") as file:
            for channel, link in enumerate(links):
                place = f"DataSet/ResolutionLevel 0/TimePoint 0/Channel {channel}/Data"
                del file[place]
                file[place] = h5py.ExternalLink(link.format(root=tmp_path), "Data")
        return path

    return build


def values(path):
    """The value in each channel that opens, and the reasons for the others."""
    try:
        file = corpus.quietly(scopeio.read, path)
    except ScopeioError as error:
        return [], str(error)
    reasons = " ".join(part.reason for part in file.skipped)
    return [int(image.data[0, 0, 0].compute()) for image in file.images], reasons


SIBLINGS = {"run/ch0/Cam.h5": 1, "run/ch1/Cam.h5": 2}
ROOTS = ["{root}/run/", "D:\\run\\", "/gone/other/", "\\\\scope\\data\\2024\\"]


def under(root, *names):
    return [root + (name.replace("/", "\\") if "\\" in root else name) for name in names]


@pytest.mark.parametrize("root", ["../", *ROOTS])
def test_a_sibling_folder_is_refused_until_it_is_allowed(build, tmp_path, monkeypatch, root):
    path = build("run/ch0/a.ims", under(root, "ch0/Cam.h5", "ch1/Cam.h5"), SIBLINGS)
    found, reason = values(path)
    assert found == [1]
    assert "SCOPEIO_LINK_FOLDERS" in reason
    assert str(tmp_path / "run" / "ch1") in reason
    folders = [str(tmp_path / "unrelated"), str(tmp_path / "run")]
    monkeypatch.setenv("SCOPEIO_LINK_FOLDERS", os.pathsep.join(folders))
    assert values(path) == ([1, 2], "")


def test_a_worker_needs_no_permission_of_its_own(build, tmp_path, monkeypatch):
    monkeypatch.setenv("SCOPEIO_LINK_FOLDERS", str(tmp_path))
    sent = pickle.dumps(scopeio.read(build("run/ch0/a.ims", ["../ch1/Cam.h5"], SIBLINGS)))
    monkeypatch.delenv("SCOPEIO_LINK_FOLDERS")
    assert pickle.loads(sent).images[0].data.max().compute() == 2


@pytest.mark.parametrize("root", ["../", "{root}/run/", "D:\\run\\"])
def test_a_lone_link_does_not_take_the_namesake_beside_the_file(build, root):
    found, reason = values(build("run/ch0/a.ims", under(root, "ch1/Cam.h5"), SIBLINGS))
    assert (found, "SCOPEIO_LINK_FOLDERS" in reason) == ([], True)


@pytest.mark.parametrize("root", ["", "./", "../run/", *ROOTS])
def test_subfolders_work_in_place_and_after_a_move(build, tmp_path, root):
    links = under(root, "ch0/Cam.h5", "ch1/Cam.h5")
    path = build("run/a.ims", links, SIBLINGS | {"run/Cam.h5": 9})
    assert [image.data.max().compute() for image in scopeio.read(path).images] == [1, 2]
    (tmp_path / "archive").mkdir()
    moved = path.parent.rename(tmp_path / "archive" / "run")
    assert values(moved / "a.ims") == ([1, 2], "")


def test_a_copy_reads_its_own_files_while_the_original_exists(build, tmp_path):
    build("run/a.ims", under("{root}/run/", "ch0/Cam.h5", "ch1/Cam.h5"), SIBLINGS)
    shutil.copytree(tmp_path / "run", tmp_path / "copy", copy_function=shutil.copyfile)
    with h5py.File(tmp_path / "copy/ch1/Cam.h5", "a") as file:
        file["Data"][...] = 7
    assert values(tmp_path / "copy/a.ims") == ([1, 7], "")


@pytest.mark.parametrize(
    "links",
    [
        *(under(root, "ch0/Cam.h5", "ch1/Cam.h5") for root in ["../", *ROOTS]),
        ["D:\\run\\Cam.h5", "E:\\run\\Cam.h5"],
        ["D:\\run\\Cam.h5", "/mnt/run/Cam.h5"],
    ],
)
def test_two_links_never_meet_in_one_file(build, links):
    found, reason = values(build("flat/a.ims", links, {"flat/Cam.h5": 1}))
    assert (found, "own" in reason and "folders" in reason) == ([], True)


def test_a_moved_link_does_not_take_the_file_of_a_plain_one(build):
    assert values(build("a.ims", ["Cam.h5", "D:\\run\\ch1\\Cam.h5"], {"Cam.h5": 1}))[0] == [1]


def test_the_deeper_of_two_namesakes_is_the_one_meant(build):
    path = build("new/a.ims", ["D:\\run\\raw\\Cam.h5"], {"new/raw/Cam.h5": 1, "new/Cam.h5": 9})
    with pytest.warns(ScopeioWarning, match="those in 'raw' are used"):
        assert scopeio.imread(path).max() == 1


def test_files_of_different_names_may_be_put_in_one_folder(build):
    path = build("a.ims", under("D:\\run\\", "ch0/a.h5", "ch1/b.h5"), {"a.h5": 1, "b.h5": 2})
    with pytest.warns(ScopeioWarning, match="by name alone"):
        assert scopeio.imread(path, 1).max() == 2


def test_a_link_in_a_linked_file_starts_from_that_file(build, tmp_path):
    path = build("a.ims", ["raw/outer.h5"], {"raw/inner.h5": 1, "inner.h5": 9})
    with h5py.File(tmp_path / "raw/outer.h5", "w") as file:
        file["Data"] = h5py.ExternalLink("inner.h5", "Data")
    assert values(path) == ([1], "")


def test_a_link_in_a_linked_file_moves_with_it(build, tmp_path):
    path = build("new/a.ims", ["D:\\run\\outer.h5"], {"new/inner.h5": 1})
    with h5py.File(tmp_path / "new/outer.h5", "w") as file:
        file["Data"] = h5py.ExternalLink("D:\\run\\inner.h5", "Data")
    assert values(path) == ([1], "")


@pytest.mark.parametrize("root", ["{root}/run/", "D:\\run\\"])
@pytest.mark.parametrize("is_allowed", [False, True])
def test_the_next_run_in_the_old_folder_is_not_taken(
    build, tmp_path, monkeypatch, root, is_allowed
):
    monkeypatch.setenv("SCOPEIO_LINK_FOLDERS", str(tmp_path) * is_allowed)
    build("run/today.ims", [f"{root}Cam.h5"], {"run/Cam.h5": 9})
    path = build("monday/monday.ims", [f"{root}Cam.h5"], {"monday/Cam.h5": 1})
    with pytest.warns(ScopeioWarning, match="those in 'monday' are used"):
        assert scopeio.imread(path).max() == 1


@pytest.mark.parametrize(("named", "expected"), [("run", []), ("run/ch0", [1]), ("run/ch1", [2])])
def test_the_user_decides_between_two_namesakes(build, tmp_path, monkeypatch, named, expected):
    monkeypatch.setenv("SCOPEIO_LINK_FOLDERS", str(tmp_path / named))
    assert values(build("run/ch0/a.ims", ["D:\\run\\ch1\\Cam.h5"], SIBLINGS))[0] == expected


def test_a_lost_subfolder_is_not_replaced_by_a_namesake_in_silence(build):
    assert values(build("run/a.ims", ["{root}/run/ch1/Cam.h5"], {"run/Cam.h5": 9}))[0] == []
    with pytest.warns(ScopeioWarning, match="by name alone"):
        scopeio.read(build("run/b.ims", ["D:\\run\\ch1\\Cam.h5"], {}))


def test_a_server_that_a_link_names_is_not_contacted(build, monkeypatch):
    path = build("a.ims", ["\\\\scope\\data\\Cam.h5"], {"Cam.h5": 1})
    asked, isfile = [], os.path.isfile
    monkeypatch.setattr(os.path, "isfile", lambda name: asked.append(str(name)) or isfile(name))
    assert values(path) == ([1], "")
    assert asked
    assert not [name for name in asked if name.startswith(("\\\\", "//"))]
