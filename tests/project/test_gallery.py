"""Each packaged example has a page, whose case file and Python describe that very case."""

import dataclasses
import re
from unittest import mock

import pytest
from helpers import ROOT

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names, example_path

pytestmark = pytest.mark.default_tolerance
GALLERY = ROOT / "docs" / "gallery"


def block(name, language):
    page = (GALLERY / f"{name}.md").read_text(encoding="utf-8")
    (code,) = re.findall(rf"^```{language}\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    return code


def test_the_gallery_has_just_the_packaged_examples():
    pages = {page.stem: page.read_text(encoding="utf-8") for page in GALLERY.glob("*.md")}
    index = pages.pop("index")
    assert sorted(pages) == example_names()
    assert [name for name in pages if f"({name}.md)" not in index] == []
    pictures = {name: name.removesuffix("-paper") for name in pages}  # the same cell
    assert [name for name in pages if f"](../images/{pictures[name]}.png)" not in pages[name]] == []


@pytest.mark.parametrize("name", example_names())
def test_the_page_shows_the_packaged_file(name):
    assert block(name, "toml") == example_path(name).read_text(encoding="utf-8")


@pytest.mark.parametrize("name", example_names())
def test_the_python_solves_the_packaged_case(name):
    with mock.patch.object(enp, "solve") as solve:
        exec(block(name, "python"), {})
    (case,) = solve.call_args.args
    if isinstance(case.mesh, enp.MeshFile):  # the script expects it in the working folder
        mesh = dataclasses.replace(case.mesh, file=example_path(name).parent / case.mesh.file)
        case = dataclasses.replace(case, mesh=mesh)
    assert case == enp.load_case(example_path(name))
