"""Acquisitions that were stopped, or that lost volumes on the way."""

import corpus
import h5py
import numpy as np
import pytest
from build_other import counts, set_texts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning
from napari_scopeio._cli.main import main

DATA = counts((4, 3, 2, 8, 12)) + 1
NAMES = [{"Name": name} for name in "abc"]


def without(tmp_path, parts, levels=(0, 1), data=DATA):
    path = write_ims(tmp_path / "a.ims", data, levels=2, channels=NAMES, stamps=stamps(len(data)))
    with h5py.File(path, "a") as file:
        for level in levels:
            for part in parts:
                del file[f"DataSet/ResolutionLevel {level}/TimePoint {part}"]
    return path


def stamps(count):
    return [f"2024-01-01 00:{index // 60:02}:{index % 60:02}" for index in range(count)]


# What is deleted, and the time points and channels that it held.
LOSSES = {
    "last channel at the end": (["3/Channel 2"], np.s_[3, 2]),
    "channel in the middle": (["1/Channel 1"], np.s_[1, 1]),
    "channel at the start": (["0/Channel 2"], np.s_[0, 2]),
    "first channel at the start": (["0/Channel 0"], np.s_[0, 0]),
    "time point in the middle": (["2"], np.s_[2]),
    "first time point": (["0"], np.s_[0]),
    "two time points": (["1", "2"], np.s_[1:3]),
    "empty last time point": ([f"3/Channel {n}" for n in range(3)], np.s_[3]),
    "group without Data": (["3/Channel 1/Data"], np.s_[3, 1]),
    "middle channel throughout": ([f"{n}/Channel 1" for n in range(4)], np.s_[:, 1]),
}


@pytest.fixture(params=LOSSES)
def loss(request):
    return LOSSES[request.param]


def test_missing_volumes_are_zeros_with_one_notice(tmp_path, loss, model, notifications):
    path, expected = without(tmp_path, loss[0]), DATA.copy()
    expected[loss[1]] = 0
    with pytest.warns(ScopeioWarning, match="interrupted: missing volumes read as zeros"):
        file = scopeio.read(path)
    assert (len(file.notices), file.skipped) == (1, ())
    assert [image.name for image in file.images] == list("abc")
    assert file.images[0].axes[0].positions == (0, 1, 2, 3)
    for channel, image in enumerate(file.images):
        for level, array in enumerate(image.levels):
            np.testing.assert_array_equal(array, expected[:, channel, :, :: 2**level, :: 2**level])
    assert [layer.visible for layer in model.open(path, plugin=None)] == [True] * 3
    assert len(notifications) == 1


def test_they_convert_and_verify_names_them(tmp_path, loss, capsys):
    path, expected = without(tmp_path, loss[0]), DATA.copy()
    expected[loss[1]] = 0
    assert main(["convert", str(path), str(tmp_path / "b.obf")]) == 0
    saved = [image.data for image in scopeio.read(tmp_path / "b.obf").images]
    np.testing.assert_array_equal(np.stack(saved, 1), expected)
    assert "read as zeros" in capsys.readouterr().err
    assert main(["verify", str(path)]) == 0
    out = capsys.readouterr().out
    assert ("INCOMPLETE" in out, "the volume is missing" in out, "OK" in out) == (True, True, False)


@pytest.mark.parametrize("parts", [["3"], ["0"], ["1/Channel 1"], ["0/Channel 0"]])
def test_what_only_a_coarse_level_lacks_is_sampled(tmp_path, parts):
    with pytest.warns(ScopeioWarning, match="interrupted: what coarser levels lack"):
        file = scopeio.read(without(tmp_path, parts, levels=[1]))
    coarse = np.stack([image.levels[1] for image in file.images], 1)
    np.testing.assert_array_equal(coarse, DATA[..., ::2, ::2])


def test_a_last_time_point_that_only_the_finest_level_lacks(tmp_path):
    image = corpus.quietly(scopeio.read, without(tmp_path, ["3"], levels=[0])).images[0]
    assert (image.shape[0], image.data[3].max().compute()) == (4, 0)


def test_fewer_time_points_than_planned(tmp_path, capsys):
    path = without(tmp_path, ["3"])
    with h5py.File(path, "a") as file:
        set_texts(file["DataSetInfo/TimeInfo"], FileTimePoints=4)
    with pytest.warns(ScopeioWarning, match="3 of 4 planned time points"):
        np.testing.assert_array_equal(scopeio.imread(path), DATA[:3, 0])
    assert main(["verify", str(path)]) == 0
    assert "OK" not in capsys.readouterr().out


def test_fewer_channels_than_planned(tmp_path):
    path = without(tmp_path, ["0/Channel 2"], data=DATA[:1])
    with h5py.File(path, "a") as file:
        set_texts(file["DataSetInfo/Image"], Noc=3)
    with pytest.warns(ScopeioWarning, match="2 of 3 planned channels"):
        assert len(scopeio.read(path).images) == 2


def test_a_linked_file_that_was_made_but_not_filled(tmp_path):
    path = without(tmp_path, ["3/Channel 0/Data"], levels=[0])
    h5py.File(tmp_path / "last.h5", "w").close()
    with h5py.File(path, "a") as file:
        group = file["DataSet/ResolutionLevel 0/TimePoint 3/Channel 0"]
        group["Data"] = h5py.ExternalLink("last.h5", "Data")
    with pytest.warns(ScopeioWarning, match="time point 3 was never written"):
        assert scopeio.imread(path).any(axis=(1, 2, 3)).tolist() == [True, True, True, False]


def test_a_hole_deep_in_a_long_movie_is_named_when_it_is_read(tmp_path):
    data = counts((140, 2, 1, 2, 2)) + 1
    image = scopeio.read(without(tmp_path, ["70/Channel 1"], data=data)).images[1]
    with pytest.warns(ScopeioWarning, match="time point 70 was never written"):
        assert not image.data[70].compute().any()
    np.testing.assert_array_equal(image.data[71:], data[71:, 1, 0])


def test_a_link_that_leads_nowhere_is_not_a_blank(tmp_path):
    path = without(tmp_path, ["2/Channel 0"])
    with h5py.File(path, "a") as file:
        file["DataSet/ResolutionLevel 0/TimePoint 2/Channel 0"] = h5py.ExternalLink("lost.h5", "x")
    with pytest.raises(ScopeioError, match=r"time point 2: it links to 'lost\.h5'"):
        corpus.quietly(scopeio.imread, path)


def test_numbers_far_apart_are_no_gap(tmp_path):
    path = without(tmp_path, ["3"], levels=[1])
    with h5py.File(path, "a") as file:
        file["DataSet/ResolutionLevel 0"].move("TimePoint 3", "TimePoint 999999999")
    with pytest.warns(ScopeioWarning, match="without gaps"):
        np.testing.assert_array_equal(scopeio.imread(path), DATA[:, 0])
