"""Holds the public docstrings, from which the API reference is made, to the code."""

import dataclasses
import doctest
import inspect
import re

import pytest
from helpers import ROOT

import enp_dolfinx as enp

NAMES = [name for name in enp.__all__ if name != "__version__"]
NEED_AN_EXAMPLE = [
    *("BoxMesh", "BulkReaction", "Case", "Electrode", "Flow", "MeshFile", "Reaction", "Result"),
    *("Species", "Sweep", "Transient", "equilibrate", "load_case", "load_result", "solve"),
]


def section(docstring, heading):
    """The indented lines under a Google-style heading."""
    found = re.search(rf"^{heading}:\n((?:(?:    .*)?(?:\n|$))+)", docstring, re.MULTILINE)
    return found[1] if found else ""


def entries(docstring, heading):
    return set(re.findall(r"^    (\w+): \S", section(docstring, heading), re.MULTILINE))


def own_docstring(item):
    """Not one that is inherited, nor the signature that a dataclass has in place of one."""
    text = inspect.cleandoc(item.__doc__ or "")
    return "" if text.startswith(getattr(item, "__name__", "") + "(") else text


def members(kind):
    """The public methods and properties that the project defines."""
    for base in kind.__mro__:
        for name, member in vars(base).items() if "enp_dolfinx" in base.__module__ else ():
            if name[0] != "_" and (isinstance(member, property) or inspect.isfunction(member)):
                yield name, member


def summary_faults(item):
    return [] if re.match(r".+\.(\n\n|$)", own_docstring(item)) else ["no one-line summary"]


def function_faults(function):
    text, signature = own_docstring(function), inspect.signature(function)
    faults = summary_faults(function)
    if wrong := entries(text, "Args") ^ (signature.parameters.keys() - {"self"}):
        faults.append(f"Args differs from the signature in {sorted(wrong)}")
    if signature.return_annotation is not None and not section(text, "Returns"):
        faults.append("no Returns")
    if "raise " in inspect.getsource(function) and not entries(text, "Raises"):
        faults.append("no Raises")
    return faults


def class_faults(kind):
    text, faults = own_docstring(kind), summary_faults(kind)
    is_input = hasattr(kind, "__post_init__")  # the user makes it, and it checks its arguments
    if dataclasses.is_dataclass(kind):
        given = (field for field in dataclasses.fields(kind) if field.init or not is_input)
        fields = {field.name for field in given if field.name[0] != "_"}
    else:
        fields = set(re.findall(r"self\.([a-z]\w*) =", inspect.getsource(kind)))
    documented = entries(text, "Args" if is_input else "Attributes")
    if kind is enp.Result:  # which refers to Point for the rest
        documented |= entries(own_docstring(enp.Point), "Attributes")
    if wrong := documented ^ fields:
        faults.append(f"the docstring differs from the fields in {sorted(wrong)}")
    if is_input and "InputError" not in entries(text, "Raises"):
        faults.append("no Raises")
    for name, member in members(kind):
        check = summary_faults if isinstance(member, property) else function_faults
        faults += [f"{name}: {fault}" for fault in check(member)]
    return faults


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_and_field_is_documented(name):
    item = getattr(enp, name)
    assert (class_faults if inspect.isclass(item) else function_faults)(item) == []


@pytest.mark.parametrize(
    "name", [n for n in NAMES if n in NEED_AN_EXAMPLE or ">>>" in own_docstring(getattr(enp, n))]
)
def test_the_example_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner, report = doctest.DocTestRunner(verbose=False), []
    for example in doctest.DocTestFinder().find(getattr(enp, name), name, globs={}):
        runner.run(example, out=report.append)
    assert runner.tries, "it has no example"
    assert not runner.failures, "".join(report)


def test_the_reference_page_has_every_public_name():
    page = (ROOT / "docs" / "reference" / "api.md").read_text()
    shown = re.findall(r"^\.\. auto\w+:: enp_dolfinx\.(\S+)$", page, re.MULTILINE)
    assert sorted(shown) == sorted(NAMES)
    table = "".join(re.findall(r"^\|.*", page, re.MULTILINE))
    assert [name for name in enp.__all__ if f"`{name}`" not in table] == []
