import corpus
import numpy as np
import pytest
from build_obf import Stack, write_obf
from build_other import counts

from napari_scopeio._formats.obf.properties import StructArray, to_xml
from napari_scopeio._formats.obf.tags import parse_text
from napari_scopeio._metadata import Unparsed

TREE = {
    "text": ' a <&> "µ"\n',
    "flag": True,
    "double": 4.5e-05,
    "single": np.float32(0.5),
    "count": np.int32(-5),
    "special": np.array([np.nan, -np.inf, 1.0]),
    "matrix": np.arange(6, dtype="u2").reshape(3, 2),
    "cube": np.arange(24.0).reshape(2, 3, 4),
    "complex": np.array([1 + 2j, 3 - 4j]),
    "cell": ["x", {"gain": 2.0}],
    "nested": {"inner": {"n": np.uint8(3)}},
    "nothing": None,
}


def assert_same(ours, theirs, path=""):
    """specpy keeps length-1 axes, and gives some lists as arrays or tuples."""
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), path
        for key in ours:
            assert_same(ours[key], theirs[key], f"{path}/{key}")
    elif ours is None or (isinstance(ours, list) and not ours):
        assert np.size([] if theirs is None else theirs) == 0, path
    elif isinstance(ours, list):
        items = theirs.ravel() if isinstance(theirs, np.ndarray) else theirs
        for index, pair in enumerate(zip(ours, items, strict=True)):
            assert_same(*pair, f"{path}/{index}")
    elif isinstance(ours, str):
        assert ours == theirs, path
    elif np.size(ours):
        np.testing.assert_allclose(np.squeeze(theirs), ours, rtol=1e-6, err_msg=path)
    else:
        assert np.size([] if theirs is None else theirs) == 0, path


def test_types_survive():
    tree = TREE | {
        "structs": StructArray([{"a": 1.0}, {"a": 2.0}]),
        "bits": np.array([True, False]),
    }
    parsed = parse_text(to_xml(tree).encode())
    assert {k: type(v) for k, v in parsed.items()} == {k: type(v) for k, v in tree.items()}
    assert [parsed[key].dtype for key in ("matrix", "bits")] == ["uint16", "bool"]
    np.testing.assert_equal(parsed, tree)


def test_first_index_varies_fastest():
    parsed = parse_text(b'<m type="double" size="2 3">1 2 3 4 5 6</m>')
    assert parsed.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_specpy_reads_what_we_write(tmp_path):
    specpy = pytest.importorskip("specpy")
    path = write_obf(tmp_path / "a.obf", Stack(counts((2, 2)), tags={"tree": to_xml(TREE)}))
    file = specpy.File(str(path), specpy.File.Read)
    assert_same(TREE, file.read(0).tag_("tree"))


@corpus.needed
@pytest.mark.parametrize("name", ["real/dummy_3channel.msr", "obf/crafted_tags.obf"])
def test_we_read_what_specpy_reads(name):
    specpy = pytest.importorskip("specpy")
    file = specpy.File(str(corpus.ROOT / name), specpy.File.Read)
    ours = corpus.read(name).images[0].metadata["tags"]["imspector"]
    assert_same(ours, file.read(0).tag_("imspector"))
    np.testing.assert_equal(parse_text(to_xml(ours).encode()), ours)


@pytest.mark.parametrize(
    "text",
    [
        '<a type="double" size="999999 999999">1</a>',
        '<a type="struct" size="999999999 9"><b type="char"/></a>',
        '<a type="uint8" size="1 1">256</a>',
        '<a type="double" size="-1 -1">1</a>',
        '<a type="complex" size="1 1"/>',
        '<a type="martian" size="1 1">1</a>',
        "<root><Time Lapse/></root>",
        "[" * 200 + "]" * 200,
        "[" * 100_000,
    ],
    ids=range(9),
)
def test_what_does_not_parse_stays_text(text):
    value = parse_text(text.encode())
    assert isinstance(value, Unparsed)
    assert value == text
    assert value.reason


@corpus.needed
def test_settings_of_a_real_stack():
    settings = corpus.read("real/dummy_3channel.msr").images[1].metadata["acquisition"]
    assert settings["objective"] == "100X_NA1.4_oil_UPLSAPO100XO"
    assert (settings["dwell_time_s"], settings["pinhole_um"]) == (1e-5, 50)
    assert (settings["detector"], settings["detection_range_nm"]) == ("GFP", [500, 550])
    wavelengths = {laser["name"]: laser["wavelength_nm"] for laser in settings["lasers"]}
    assert wavelengths == {"Exc_485": 485, "Exc_594": 594, "Exc_640": 635, "STED_775": 775}
