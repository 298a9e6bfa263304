"""A file gives the text that was typed, in whichever encoding an editor saved it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import enp_dolfinx as enp
from enp_dolfinx.values.text import decode

WESTERN = ["µm", "25 °C", "cm²", "½", "×", "Entrée", "groß", "Müller\u2019s", "Ånode"]
OTHERS = ["Ω", "SO₄²⁻", "катод", "陰極", "Łódź"]
LINES = ['a = "{}"', "# {}", 'Physical Curve("{}") = {{1}};', "GRID    1       0.50000 $ {}"]


def texts(words):
    line = st.builds(str.format, st.sampled_from(LINES), st.sampled_from(words))
    return st.lists(line, min_size=1).map("\n".join)


@given(texts(WESTERN + OTHERS), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
def test_unicode(text, encoding):
    assert decode(text.encode(encoding)) == text


@given(texts(WESTERN) | st.sampled_from(WESTERN), st.sampled_from(["cp1252", "utf-8"]))
def test_windows_1252_is_told_from_utf_8_even_in_one_word(text, encoding):
    assert decode(text.encode(encoding)) == text


def test_binary_data_are_refused():
    with pytest.raises(enp.InputError, match="not text"):
        decode(b"PK\x03\x04" + bytes(40))
