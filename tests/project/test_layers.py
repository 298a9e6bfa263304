"""The import contract: each layer sees only those below it, and nothing goes round in a circle."""

import ast
import graphlib
import importlib.util
import re

import pytest
from helpers import ROOT

PACKAGE = ROOT / "enp_dolfinx"
# In each folder, from the top down. Those in one string must not import each other.
LAYERS = {
    "": [
        *("__main__", "cli", "__init__", "studies", "results physics", "flow cell", "solvers"),
        *("kernels problem", "fem", "meshing casefile", "model examples", "values"),
        *(
            "cache memory parallel stack workers",
            "cgroups control diagnostics errors progress timing version",
        ),
    ],
    "solvers": ["time", "nonlinear", "linear", "options lifetime"],
    "physics": [
        *("entry", "problem", "choices notes readouts structure", "electrolytes", "guidance"),
        *("equations", "boundaries materials terms", "electrodes term", "resolution", "ledger"),
        *("phases", "context", "setup", "checks", "given", "concepts", "surface", "kinetics"),
        "constants",
    ],
    "results": ["loading", "result", "saving keeping", "report", "io", "postprocess", "point"],
}
FORBIDDEN = {  # not even by way of other modules
    "solvers": ["model", "casefile", "physics", "flow"],
    "problem": ["model", "casefile"],
    "kernels": ["model", "casefile"],
    "fem": ["model", "casefile"],
    "physics": ["solvers", "kernels"],
    "cell": ["physics", "solvers"],
    "results": ["physics"],
}
# What saves and draws a Result names its class in annotations, and does not load it.
ANNOTATION = "results.result"


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports_of(path):
    """All, also those inside functions and those for type checkers."""
    tree, package = ast.parse(path.read_text()), ".".join(path.parent.relative_to(ROOT).parts)
    blocks = (node for node in ast.walk(tree) if isinstance(node, ast.If))
    typed = [
        n for block in blocks if ast.unparse(block.test) == "TYPE_CHECKING" for n in block.body
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            source = "." * getattr(node, "level", 0) + (getattr(node, "module", None) or "")
            source = importlib.util.resolve_name(source, package) if source else ""
            for alias in node.names:
                top, _, target = f"{source}.{alias.name}".strip(".").partition(".")
                target = target if target in MODULES else target.rpartition(".")[0] or "__init__"
                if top == PACKAGE.name and not (node in typed and target == ANNOTATION):
                    yield target


GRAPH = {name: set(imports_of(path)) - {name} for name, path in MODULES.items()}


def between_children(folder):
    """Which of a folder's modules and subfolders import which."""
    prefix, found = folder and f"{folder}.", {}
    for name in (name for name in GRAPH if name.startswith(prefix)):
        own, *others = (
            module.removeprefix(prefix).partition(".")[0]
            for module in (name, *GRAPH[name])
            if module.startswith(prefix)
        )
        found.setdefault(own, set()).update(set(others) - {own})
    return found


@pytest.mark.parametrize("folder", LAYERS)
def test_layers_import_only_downward(folder):
    depth = {name: i for i, layer in enumerate(LAYERS[folder]) for name in layer.split()}
    children = between_children(folder)
    assert any(children.values()) and children.keys() <= depth.keys()
    assert [(a, b) for a in children for b in children[a] if depth[b] <= depth[a]] == []


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_the_solvers_and_the_physics_do_not_know_each_other(layer):
    reached = {name for name in GRAPH if name.partition(".")[0] == layer}
    assert reached
    while more := set().union(*map(GRAPH.get, reached)) - reached:
        reached |= more
    assert {name for name in reached if name.partition(".")[0] in FORBIDDEN[layer]} == set()


def test_there_is_no_circle_of_modules_or_of_folders():
    folders = [name for name, path in MODULES.items() if path.name == "__init__.py"]
    for graph in (GRAPH, *map(between_children, folders)):
        graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which names the circle


def test_solvers_set_no_constant_of_a_form():
    for path in (PACKAGE / "solvers").rglob("*.py"):
        attributes = (
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Attribute)
        )
        names = {(node.attr, type(node.ctx)) for node in attributes}
        assert not names & {("value", ast.Store), ("constants", ast.Load), ("_load", ast.Load)}, (
            path
        )


def test_the_physics_has_one_way_in():
    """It gives a `Cell`. Mypy then holds its users to what that class declares."""
    outside = [name for name in GRAPH if not name.startswith("physics")]
    imported = {
        module for name in outside for module in GRAPH[name] if module.startswith("physics")
    }
    assert imported == {"physics.entry"}
    functions = ast.parse(MODULES["physics.entry"].read_text()).body
    returned = {ast.unparse(f.returns) for f in functions if isinstance(f, ast.FunctionDef)}
    assert returned == {"Cell", "Layers", "Expr", "Outline"}


@pytest.mark.parametrize("layer", ["studies", "results"])
def test_nothing_writes_back_into_a_problem(layer):
    """But for the state and the tallies, which the derivatives and the estimates set for a
    while."""
    allowed = {"state", "tallies"} if layer == "studies" else set()
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                is_problem = re.search(r"(problem|cell|rich|low)$", ast.unparse(node.value))
                assert not is_problem or node.attr in allowed, f"{path}:{node.lineno}"


# The folder of each special case, and the words by which any text of a file gives it away.
SPECIAL_CASES = {
    "porous": (
        "physics/materials/",
        r"[Pp]orous|porosity_of|solids_of|permeability|SOLID_POTENTIAL",
    ),
    "membrane": ("physics/materials/", r"[Mm]embrane|Donnan"),
    "eliminated": ("physics/electrolytes/", r"eliminated ion|\.eliminated|eliminated[=:\"]"),
    "stirred": ("physics/electrolytes/", r"[Ss]tirred|STIRRED"),
    "by position": ("physics/materials/", r"(layout|fields|unknowns)\[(0|-1)\]"),
}


def files_that_know(special_case):
    folder, words = SPECIAL_CASES[special_case]
    paths = [path.relative_to(PACKAGE).as_posix() for path in MODULES.values()]
    outside = [path for path in paths if not path.startswith((folder, "model/"))]
    return sorted(path for path in outside if re.search(words, (PACKAGE / path).read_text()))


@pytest.mark.parametrize("special_case", SPECIAL_CASES)
def test_few_files_know_of_a_special_case(special_case):
    assert len(files_that_know(special_case)) <= 5, files_that_know(special_case)


def test_no_folder_is_crowded():
    for folder in {path.parent for path in MODULES.values()}:
        assert len(list(folder.glob("[!_]*.py"))) <= 16, folder
