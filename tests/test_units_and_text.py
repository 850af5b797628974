from fractions import Fraction

import pytest

from napari_scopeio import ScopeioError
from napari_scopeio._decoding import decode_text
from napari_scopeio._text import escape_markup, one_line
from napari_scopeio._units import SIUnit, parse_unit, quantity_text
from napari_scopeio._xml import parse_xml


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        (SIUnit.of(m=1, s=-1), "m/s"),
        (SIUnit.of(m=Fraction(1, 2)), "m^(1/2)"),
        (SIUnit.of(s=-1), "1/s"),
        (SIUnit.of(m=2, kg=1, s=-3, A=-1), "m²·kg/(s³·A)"),
        (SIUnit.of(1e-9, m=1), "nm"),
        (SIUnit.of(1e-3, A=1), "mA"),
        (SIUnit.of(1000.0, s=-1), "1000 1/s"),
        (SIUnit.of(sr=1), "sr"),
        (SIUnit.of(rad=1), "rad"),
        (SIUnit.of(0.01), "0.01"),
    ],
)
def test_units_read_well_and_parse_back(unit, text):
    assert str(unit) == text
    parsed = parse_unit(text)
    assert (parsed.exponents, parsed.scale) == (unit.exponents, pytest.approx(unit.scale))


# Worked out, these would be numbers too large for the memory.
HUGE = ["9**9**9", "m^9^9^9", "9⁹⁹⁹⁹⁹⁹⁹⁹⁹", "(((h^9999)^9999)^9999)", "h**(9*9*9*9*9*9*9*9*9)"]


@pytest.mark.parametrize("text", ["pixel", "frame", "a.u.", "dimensionless", "", None, "((", *HUGE])
def test_what_is_no_unit(text):
    assert parse_unit(text) is None


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (0.02, "µm", "20 nm"),
        (8e-11, "s", "80 ps"),
        (0.99999, "µm", "1 µm"),
        (-1500, "µm", "-1.5 mm"),
        (3600, "s", "3600 s"),
        (2.5, "m/s", "2.5 m/s"),
        (3, None, "3"),
    ],
)
def test_quantities(value, unit, text):
    assert quantity_text(value, unit) == text


def test_legacy_and_mixed_encodings():
    assert decode_text(b"5 \xb5m M\xfcller \x80\0") == "5 µm Müller €"
    assert decode_text("β ".encode() + b"\xb5m \x81") == "β µm \ufffd"


def test_text_cannot_steer():
    assert one_line("a\x1b[2J\nb\u202e") == "a\\x1b[2J\\nb\\u202e"
    assert escape_markup("<b>x</b> 1<2") == "<\u2060b>x<\u2060/b> 1<2"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "entities"),
        ('<!DOCTYPE a SYSTEM "other.dtd"><a/>', "entities"),
        ("<a>" * 101 + "</a>" * 101, "deeper than 100"),
        ("<a>" + "<b/>" * 1_000_000 + "</a>", "more than 1000000 elements"),
        ("<a>" + "x" * 2**25 + "</a>", "larger than 32 MiB"),
        ("<Time Lapse/>", "not well formed"),
    ],
    ids=range(6),
)
def test_xml_limits(text, cause):
    with pytest.raises(ScopeioError, match=cause):
        parse_xml(text)
