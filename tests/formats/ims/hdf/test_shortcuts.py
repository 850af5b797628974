"""Each of our ways past HDF5 gives what h5py gives, on files that were edited at random."""

import re

import h5py
import numpy as np
import pytest
from build_other import add_channel, counts
from corpus import quietly
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import napari_scopeio as scopeio
from napari_scopeio._formats.ims.hdf import chunks
from napari_scopeio._formats.ims.hdf.nodes import Store
from napari_scopeio._storage.streams.opening import file_at

LAYOUTS = {
    "oldest": {},
    "ordered": {"track_order": True},
    "1.8": {"libver": ("v108", "v108")},
    "latest": {"libver": "latest"},
    "user block": {"userblock_size": 1024},
}
LEVEL = "DataSet/ResolutionLevel 0"
NAMES = st.one_of(
    st.integers(0, 90).map("TimePoint {}".format),
    st.sampled_from(["x", "old TimePoint 3", "TimePoint 07", "a name that takes 32 bytes here"]),
)
EDITS = st.lists(
    st.tuples(st.sampled_from(["add", "rename", "unlink", "link"]), NAMES, NAMES), max_size=6
)
each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def examples(count):
    return settings(
        max_examples=count, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
    )


def new_file(folder, layout):
    path = folder.mktemp("edited") / "a.ims"
    return path, h5py.File(path, "w", **LAYOUTS[layout])


def reopened(path, layout):
    return h5py.File(path, "a", libver=LAYOUTS[layout].get("libver"))


def edit(group, edits, add):
    for kind, name, other in edits:
        exists, is_free = (group.get(x, getlink=True) is not None for x in (name, other))
        is_free = not is_free
        if kind == "add" and not exists:
            add(name)
        elif kind == "link" and not exists:
            group[name] = h5py.SoftLink(other)
        elif kind == "rename" and exists and is_free:
            group.move(name, other)
        elif kind == "unlink" and exists:
            del group[name]


def numbers_in(group):
    found = (re.fullmatch(r"TimePoint (0|[1-9]\d*)", name) for name in group)
    return sorted(int(match[1]) for match in found if match)


@each_layout
@examples(60)
@given(first=st.integers(0, 2), count=st.integers(62, 80), edits=EDITS)
def test_the_names_in_a_group(tmp_path_factory, layout, first, count, edits):
    path, file = new_file(tmp_path_factory, layout)
    with file:
        group = file.create_group("g", track_order=layout == "ordered")
        for number in range(first, count):
            group.create_group(f"TimePoint {number}")
    with reopened(path, layout) as file:
        edit(file["g"], edits, file["g"].create_group)
        expected = numbers_in(file["g"])
    with Store(file_at(path), path).open() as root:
        assert root.require("g").numbered_quickly("TimePoint", 64, lambda _: True) == expected


@pytest.mark.parametrize("old", ["TimePoint 70 (bad)", "TimePoint 70, before the drift"])
def test_a_renamed_frame_is_not_lost(tmp_path, old):
    """The next name takes the room of the old one, and keeps its bytes as padding."""
    frames = counts((73, 1, 4, 4))
    with h5py.File(path := tmp_path / "a.ims", "w") as file:
        for time, frame in enumerate(frames):
            name = old if time == 70 else f"TimePoint {time}"
            add_channel(file, f"{LEVEL}/{name}/Channel 0", frame)
            if time == 70:
                file[LEVEL].move(old, "TimePoint 70")
    np.testing.assert_array_equal(scopeio.imread(path), frames[:, 0])


VALUES = st.one_of(
    st.text("ab µ", max_size=300).map(lambda text: np.frombuffer(text.encode() or b"\0", "S1")),
    st.sampled_from([np.bytes_(b"one string"), "variable", 7, np.array([[b"a"], [b"b"]])]),
)
KEYS = st.sampled_from(["TimePoint1", "TimePoint10", "T", *(f"key {n}" for n in range(9))])


@each_layout
@examples(40)
@given(edits=st.lists(st.tuples(KEYS, st.one_of(VALUES, KEYS, st.none())), max_size=25))
def test_the_attributes_in_a_header(tmp_path_factory, layout, edits):
    path, file = new_file(tmp_path_factory, layout)
    with file:
        group = file.create_group("g", track_order=layout == "ordered")
        for number, (key, value) in enumerate(edits):
            file.create_group(str(number))  # so that the header cannot grow in place
            if value is None and key in group.attrs:
                del group.attrs[key]
            elif isinstance(value, str) and key in group.attrs and value not in group.attrs:
                h5py.h5a.rename(group.id, key.encode(), value.encode())
            elif value is not None:
                group.attrs[key] = value
    names = ["TimePoint1", "TimePoint10", "T", "key 3", "variable"]
    with Store(file_at(path), path).open(page_bytes=256) as root:
        quick = root.require("g").many_texts(names)
    with Store(file_at(path), path).open() as root:
        assert quick == [root.require("g").text(name) for name in names]


STORAGE = st.sampled_from([{"compression": "gzip"}, {}, {"compression": "gzip", "shuffle": True}])
WRITES = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, 19), st.integers(0, 19), st.booleans()), max_size=5
)


@each_layout
@pytest.mark.parametrize("listed_up_to", [0, 4096])
@examples(12)
@given(storage=STORAGE, odd=STORAGE, edits=EDITS, writes=WRITES)
def test_the_chunks_of_frames(
    tmp_path_factory, monkeypatch, layout, listed_up_to, storage, odd, edits, writes
):
    monkeypatch.setattr(chunks, "_LARGEST_LISTED_GRID", listed_up_to)
    path, file = new_file(tmp_path_factory, layout)
    seeds = iter(range(100))

    def add(name, options=odd):
        frame = counts((1, 12, 20), seed=next(seeds))
        place = f"{LEVEL}/{name}/Channel 0"
        add_channel(file, place, frame, (1, 2, 2), (1, 20, 20), maxshape=(1, 40, 40), **options)

    with file:
        for time in range(5):
            add(f"TimePoint {time}", storage)
    with reopened(path, layout) as file:
        for time, y, x, is_resized in writes:
            data = file[f"{LEVEL}/TimePoint {time}/Channel 0/Data"]
            for side in (y + 1, 30) if is_resized else ():
                data.resize((1, side, 20))
            data[0, y, x:] = 1000 + y
        near = [(kind, *(re.sub(r" \d(\d)", r" \1", x) for x in names)) for kind, *names in edits]
        edit(
            file[LEVEL],
            [each for each in near if each[0] != "link" and "TimePoint 0" not in each],
            add,
        )
        numbers = numbers_in(file[LEVEL])
        expected = [file[f"{LEVEL}/TimePoint {n}/Channel 0/Data"][0, :20, :20] for n in numbers]
    pixels = quietly(scopeio.imread, path).reshape(-1, 20, 20)
    np.testing.assert_array_equal(pixels[numbers], expected)
    assert len(pixels) == numbers[-1] + 1
