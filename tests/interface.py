"""Lists what programs may rely on. Run it with a release on the path for that release's list."""

import dataclasses
import inspect
import re
import subprocess
import sys

import enp_dolfinx as enp
from enp_dolfinx.examples import example_names
from enp_dolfinx.model.boundaries import BOUNDARY_TYPES
from enp_dolfinx.model.meshes import GENERATORS
from enp_dolfinx.model.settings import PRESETS
from enp_dolfinx.model.studies import STUDY_TYPES


def arguments(name, function):
    """Each with its place if it has one, and its default if that is a plain value."""
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(p for p in parameters if not p.name.startswith("_")):
        yield f"{name}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) at {place}"
        if parameter.default is parameter.empty:
            yield f"{name}({parameter.name}) required"
        elif isinstance(parameter.default, str | int | float | None):
            yield f"{name}({parameter.name}) = {parameter.default!r}"


def interface():
    """The fields of the model's classes are also the keys of a case file."""
    for name in enp.__all__:
        yield name
        value = getattr(enp, name)
        is_made_by_users = dataclasses.is_dataclass(value) and value is not enp.Result
        if inspect.isfunction(value) or is_made_by_users:
            yield from arguments(name, value)
        members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
        for member in (m for m in members if inspect.isclass(value) and m[0] != "_"):
            yield f"{name}.{member}"
            if inspect.isfunction(method := getattr(value, member, None)):
                yield from arguments(f"{name}.{member}", method)
    for name, kind in (BOUNDARY_TYPES | GENERATORS | STUDY_TYPES).items():
        yield f"{name} means {kind.__name__}"
    yield from (f"preset {name}" for name in PRESETS)
    yield from (f"example {name}" for name in example_names())
    for command in ([], ["run"], ["check"], ["example"], ["info"]):
        words = [sys.executable, "-m", "enp_dolfinx", *command, "--help"]
        text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
        for flag in re.findall(r"(?<![\w-])(--[a-z-]+|-[a-z])\b", text):
            yield " ".join(["enp", *command, flag])


if __name__ == "__main__":
    print("\n".join(sorted(set(interface()))))
