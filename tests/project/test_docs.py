"""Runs the code in the README and the docs, and holds it to what they say."""

import ast
import dataclasses
import re
import shlex
import shutil
import sys

import pytest
from helpers import MESHES, ROOT, read_summary, run

import enp_dolfinx as enp
from enp_dolfinx.model.boundaries import BOUNDARY_TYPES
from enp_dolfinx.model.meshes import GENERATORS
from enp_dolfinx.model.settings import PRESETS

DOCS = ROOT / "docs"
PAGES = [page for page in DOCS.rglob("*.md") if "_build" not in page.parts]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def numbers(text):
    return [float(number) for number in re.findall(r"(?<![\w^])[-+]?\d+\.\d+(?:e[-+]?\d+)?", text)]


def test_the_readme_script_prints_what_it_says(tmp_path):
    (script,) = blocks(ROOT / "README.md", "python")
    finished = run(sys.executable, "-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    promised = numbers(script.splitlines()[-1].partition("#")[2])
    assert numbers(finished.stdout.splitlines()[-1]) == pytest.approx(promised, rel=1e-3)


@pytest.mark.thorough
def test_the_tutorial(tmp_path):
    page = DOCS / "getting-started/tutorial.md"
    assert blocks(page, "geo") == [(MESHES / "bands.geo").read_text()]
    (tmp_path / "bands.geo").write_text(blocks(page, "geo")[0])
    for name, case in zip(("bands.toml", "well.toml"), blocks(page, "toml"), strict=True):
        (tmp_path / name).write_text(case)
    shutil.copy(MESHES / "well.step", tmp_path)
    printed = ""
    for command in "".join(blocks(page, "sh")).splitlines():
        finished = run(*shlex.split(command), cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr
        printed += finished.stdout
    assert run("enp", "check", "well.toml", cwd=tmp_path).returncode == 0
    for script in blocks(page, "python"):
        finished = run(sys.executable, "-c", script, cwd=tmp_path)
        assert finished.returncode == 0, finished.stderr
        printed += finished.stdout
    for shown in numbers(re.sub("±.*", "", "".join(blocks(page, "text")))):
        assert any(value == pytest.approx(shown, rel=2e-3) for value in numbers(printed)), shown
    for name in ("bands", "well"):
        assert read_summary(tmp_path / "results" / name)["points"][0]["accuracy"] == "met"


@pytest.mark.thorough
@pytest.mark.parametrize("page", ["python.md", "derivatives.md"])
def test_a_page_runs(tmp_path, page):
    script = "".join(blocks(DOCS / "how-to" / page, "python"))
    finished = run(sys.executable, "-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr


@pytest.mark.thorough
def test_the_fit_finds_the_constants_that_its_data_were_computed_with():
    page = DOCS / "how-to/fitting.md"
    finished = run(sys.executable, "-c", "".join(blocks(page, "python")), cwd=page.parent)
    assert finished.returncode == 0, finished.stderr
    assert finished.stdout == blocks(page, "text")[0]
    assert numbers(finished.stdout)[::2] == [0.004, 0.25]


def test_the_reference_has_every_key_and_preset():
    kinds = [enp.Species, enp.Reaction, enp.Flow, enp.MeshFile, enp.Discretization, enp.Solver]
    kinds += [enp.Sweep, enp.Transient, enp.BulkReaction, enp.Electrolyte, enp.Deposit]
    kinds += [enp.Derivatives]
    keys = {
        field.name
        for kind in (*kinds, *BOUNDARY_TYPES.values(), *GENERATORS.values())
        for field in dataclasses.fields(kind)
    } - {"name", "vary"}
    page = (DOCS / "reference/case-file.md").read_text()
    assert {key for key in keys if f"`{key}`" not in page} == set()
    assert {preset for preset in PRESETS if f'`"{preset}"`' not in page} == set()


def test_the_troubleshooting_page_quotes_real_messages():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "enp_dolfinx").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    messages = "\n".join(str(node.value) for node in nodes)
    first_cells = re.findall(
        r"^\| (`.*?) \|", (DOCS / "how-to/troubleshooting.md").read_text(), re.M
    )
    quoted = re.findall("`(.*?)`", "".join(first_cells))
    assert quoted
    assert [text for text in quoted if text not in messages] == []


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *PAGES):
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize("name", ["README.md", "docs/index.md"])
def test_the_table_of_contents_has_every_page(name):
    contents = ROOT / name
    links = re.findall(r"\]\(([^)#]+\.md)", contents.read_text())
    listed = {contents, *(contents.parent / link for link in links)}
    in_gallery = set(DOCS.glob("gallery/*.md")) - {DOCS / "gallery/index.md"}
    assert set(PAGES) - in_gallery - listed == set()


def test_the_citation_has_this_version():
    assert f"\nversion: {enp.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.thorough
def test_the_site_needs_no_network_and_names_nothing_internal(tmp_path):
    built = run(sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", DOCS, tmp_path)
    assert built.returncode == 0, built.stderr
    for page in tmp_path.rglob("*.html"):
        remote = re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//[^"]*', page.read_text())
        assert remote == [], page.name
    api = (tmp_path / "reference" / "api.html").read_text()
    assert set(re.findall(r"enp_dolfinx\.(\w+)", api)) == set(enp.__all__) - {"__version__"}
    assert re.findall(r'class="pre">(_[a-z]\w*)', api) == []  # private arguments
