"""Time stamps that are missing, repeat or run backwards."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import ScopeioWarning

START = datetime(2024, 3, 1, 23, 59, 50)


@pytest.fixture
def read(tmp_path):
    def read(seconds, notice):
        stamps = [
            "" if at is None else (START + timedelta(seconds=at)).isoformat(" ", "milliseconds")
            for at in seconds
        ]
        path = write_ims(tmp_path / "a.ims", counts((len(stamps), 1, 1, 2, 2)), stamps=stamps)
        with pytest.warns(ScopeioWarning, match=notice):
            return scopeio.read(path).images[0]

    return read


@pytest.mark.parametrize(
    ("seconds", "notice", "expected"),
    [
        ([0, 30, None, 90], "are missing.*30 s", [0, 30, 60, 90]),
        ([None, 30, 60, 90], "are missing", [0, 30, 60, 90]),
        ([(datetime(1970, 1, 1) - START).total_seconds(), 30, 60], "missing", [0, 30, 60]),
        ([0, 30, None, None], "are missing", [0, 30, 60, 90]),
        ([0, 1, None, 3, 63, 123], "are missing", [0, 1, 2, 3, 63, 123]),
        ([0, 30, 30, 90], "repeat", [0, 30, 60, 90]),
        ([0, 30, 60, 60], "repeat", [0, 30, 60, 90]),
        ([0, 0, 60, 90], "repeat", [0, 30, 60, 90]),
        ([0, 30, 60, -3510, -3480], "run backwards", [0, 30, 60, 90, 120]),
    ],
)
def test_the_other_stamps_give_the_times(read, seconds, notice, expected):
    image = read(seconds, notice)
    assert image.axes[0].positions == pytest.approx(expected)
    assert (image.axes[0].unit, image.start_time) == ("s", START)


@pytest.mark.parametrize("phase", [0, 0.0004, 0.0009])
@pytest.mark.parametrize("step", [0.0005, 0.0002, 0.00037, 0.0009])
def test_a_camera_quicker_than_the_clock(read, step, phase):
    seconds = np.floor((np.arange(60) * step + phase) * 1000 + 1e-6) / 1000
    time = read(seconds.tolist(), "repeat").axes[0]
    assert time.scale == pytest.approx(step, rel=0.02)
    assert (np.diff(time.positions) > 0).all()


def test_stamps_that_only_run_backwards_give_no_times(read):
    assert read([9, 6, 3], "no times").axes[0].scale is None
