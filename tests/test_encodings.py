"""Text in Windows code pages, and XML as editors save it."""

import codecs
import locale

import pytest
from build_obf import Stack, write_obf
from build_other import counts, write_ims

import napari_scopeio as scopeio
from napari_scopeio import ScopeioError, ScopeioWarning

PLANE = counts((4, 5))
FOREIGN = [
    ("核染色", 932),
    ("核", 932),
    ("緑 GFP", 932),
    ("细胞核", 936),
    ("GFP绿", 936),
    ("세포", 949),
    ("細胞", 950),
    ("Jądro", 1250),
    ("Ядро", 1251),
    ("πυρήνας", 1253),
    ("białko", 1250),
]
WESTERN = ["Größe", "5 µm", "Müller", "37 °C", "coração", "µm²", "cœur – “été”", "½ × 3", "±0,1"]


@pytest.fixture(autouse=True)
def system(monkeypatch):
    def system(encoding):
        monkeypatch.setattr(locale, "getencoding", lambda: encoding)

    system("UTF-8")
    monkeypatch.delenv("SCOPEIO_CODE_PAGE", raising=False)
    return system


@pytest.fixture(params=["obf", "ims"])
def name_read(request, tmp_path):
    def name_read(raw):
        if request.param == "obf":
            path = write_obf(tmp_path / "a.obf", Stack(PLANE, raw))
        else:
            path = write_ims(tmp_path / "a.ims", PLANE[None, None, None], channels=[{"Name": raw}])
        return scopeio.read(path).images[0].name

    return name_read


@pytest.mark.parametrize(("text", "page"), FOREIGN)
def test_the_chosen_code_page(name_read, monkeypatch, text, page):
    monkeypatch.setenv("SCOPEIO_CODE_PAGE", str(page))
    assert name_read(text.encode(f"cp{page}")) == text


@pytest.mark.parametrize(("text", "page"), FOREIGN)
def test_the_code_page_of_the_system(name_read, system, text, page):
    system(f"cp{page}")
    with pytest.warns(ScopeioWarning, match=f"read as {codecs.lookup(str(page)).name}"):
        assert name_read(text.encode(f"cp{page}")) == text


@pytest.mark.parametrize(("text", "page"), FOREIGN)
def test_garbled_text_is_named(name_read, text, page):
    with pytest.warns(ScopeioWarning, match="not UTF-8.*SCOPEIO_CODE_PAGE"):
        name_read(text.encode(f"cp{page}"))


@pytest.mark.parametrize("text", WESTERN)
def test_western_text_needs_no_notice(name_read, text):
    assert name_read(text.encode("cp1252")) == text


@pytest.mark.parametrize("page", ["932", "gbk"])
def test_utf8_and_micrometres_survive_any_code_page(tmp_path, monkeypatch, page):
    monkeypatch.setenv("SCOPEIO_CODE_PAGE", page)
    options = {"image": {"Unit": b"\xb5m"}, "channels": [{"Name": "Größe"}]}
    (image,) = scopeio.read(write_ims(tmp_path / "a", PLANE[None, None, None], **options)).images
    assert (image.name, image.axes[-1].unit) == ("Größe", "µm")


def test_a_bad_setting_is_named(name_read, monkeypatch):
    monkeypatch.setenv("SCOPEIO_CODE_PAGE", "klingon")
    with pytest.raises(ScopeioError, match="SCOPEIO_CODE_PAGE='klingon'"):
        name_read(b"\xe4")


@pytest.fixture
def tag_read(tmp_path):
    def tag_read(text, encoding, declared=None, mark=""):
        head = f'<?xml version="1.0" encoding="{declared}"?>\r\n' if declared else ""
        xml = f'{mark}{head}<root oprop_version="1" type="struct"><dye>{text}</dye></root>\r\n'
        stack = Stack(PLANE, tags={"imspector": xml.encode(encoding)})
        image = scopeio.read(write_obf(tmp_path / "a.obf", stack)).images[0]
        return image.metadata["tags"]["imspector"]

    return tag_read


@pytest.mark.parametrize("declared", [None, "UTF-8", "UTF-16"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_xml_in_every_form_of_unicode(tag_read, encoding, mark, declared):
    assert tag_read("5 µm 核 🔬", encoding, declared, mark) == {"dye": "5 µm 核 🔬"}


@pytest.mark.parametrize(
    ("text", "encoding", "declared"),
    [
        *((text, f"cp{page}", f"windows-{page}") for text, page in FOREIGN[-3:]),
        ("表 ①", "cp932", "Shift_JIS"),
        ("核染色", "cp932", "Windows-31J"),
        ("核染色", "euc-jp", "EUC-JP"),
        ("核染色", "iso2022-jp", "ISO-2022-JP"),
        ("细胞核", "gbk", "GB2312"),
        ("뮈잽럼 똠", "cp949", "EUC-KR"),
        ("Ядро", "koi8-r", "KOI8-R"),
        ("Größe €", "cp1252", "ISO-8859-1"),
        ("Größe", "mac-roman", "macintosh"),
        ("Größe", "cp1252", "UTF-8"),
        ("Größe", "cp1252", "UTF-16"),
        ("Größe", "utf-8", "ISO-8859-1"),
    ],
)
def test_xml_that_declares_its_encoding(tag_read, text, encoding, declared):
    assert tag_read(text, encoding, declared) == {"dye": text}


@pytest.mark.parametrize(
    ("declared", "cause"),
    [
        (None, "not UTF-8"),
        ("UTF-8", "not UTF-8"),
        ("martian", "unknown encoding 'martian'"),
        ("zlib", "unknown encoding"),
        ("EUC-JP", "not in the encoding that it declares"),
    ],
)
def test_xml_that_cannot_be_decoded_says_why(tag_read, declared, cause):
    with pytest.warns(ScopeioWarning, match=cause):
        tag_read("核染色", "cp932", declared)


def test_a_save_says_that_it_fixes_a_guess_for_good(tmp_path):
    stack = Stack(PLANE, description="核染色".encode("cp932"))
    images = scopeio.read(write_obf(tmp_path / "a.obf", stack)).images
    with pytest.warns(ScopeioWarning, match=r"b\.obf: .*not UTF-8"):
        scopeio.write(tmp_path / "b.obf", images)
