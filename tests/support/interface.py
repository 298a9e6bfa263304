"""Lists what the manual shows. Run it with a release on the path for that release's list."""

import inspect
import re
import subprocess
import sys

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names
from enp_dolfinx.model.boundaries import BOUNDARY_TYPES
from enp_dolfinx.model.meshes import GENERATORS
from enp_dolfinx.model.regions import REGION_TYPES
from enp_dolfinx.model.settings import PRESETS
from enp_dolfinx.model.studies import STUDY_TYPES


def arguments(name, function):
    """Each with its place if it has one, and its default if that is a plain value."""
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(
        p for p in parameters if p.name != "self" and p.name[0] != "_"
    ):
        yield f"{name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) at {place}"
        if parameter.default is parameter.empty:
            yield f"{name}({parameter.name}) required"
        elif isinstance(parameter.default, str | int | float | None):
            yield f"{name}({parameter.name}) = {parameter.default!r}"


def members(kind):
    """Those that the class's entry in the manual describes."""
    described = re.findall(r"^ {4}([a-z][\w, ]*):", inspect.getdoc(kind), re.MULTILINE)
    yield from (name for line in described for name in line.split(", "))
    own = (base for base in kind.__mro__ if base.__name__ in enp.__all__)
    for name, member in (item for base in own for item in vars(base).items()):
        is_code = inspect.isfunction(member) or isinstance(member, property)
        if is_code and member.__doc__ and name[0] != "_":
            yield name


def interface():
    """The arguments of the classes that users make are also the keys of a case file."""
    for name in enp.__all__:
        yield name
        value = getattr(enp, name)
        if inspect.isfunction(value) or hasattr(value, "__post_init__"):
            yield from arguments(name, value)
        known = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
        for member in members(value) if inspect.isclass(value) else ():
            if member in known or issubclass(value, Exception):
                yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(value, member, None)):
                yield from arguments(f"{name}.{member}", method)
    yield from (f"type {name}" for name in BOUNDARY_TYPES | REGION_TYPES | STUDY_TYPES)
    yield from (f"generator {name}" for name in GENERATORS)
    yield from (f"preset {name}" for name in PRESETS)
    yield from (f"example {name}" for name in example_names())
    for command in ([], ["run"], ["check"], ["example"], ["info"]):
        words = [sys.executable, "-m", "enp_dolfinx", *command, "--help"]
        text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        for flag in re.findall(r"(?<![\w-])(--[a-z-]+|-[a-z])\b", text):
            yield " ".join(["enp", *command, flag])


if __name__ == "__main__":
    print("\n".join(sorted(set(interface()))))
