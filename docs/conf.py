"""Configures the manual's web site, which needs no network to build or to read.

scripts/env sphinx-build docs docs/_build
"""

import dataclasses
import inspect
from typing import Any

from pygments.lexers import CppLexer

import enp_dolfinx

project = "enp-dolfinx"
author = "The enp-dolfinx developers"
copyright = f"2026, {author}"
release = enp_dolfinx.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3  # so that links to headings work as they do in the plain files
highlight_language = "none"
smartquotes = False  # quoted keys, as in "min", are to be typed as they stand

default_role = "py:obj"  # a public name between single backticks becomes a link
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # they name internal modules; the docstrings say what is accepted
napoleon_attr_annotations = False  # likewise
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"


def public_signature(
    app: Any, kind: str, name: str, item: Any, *rest: object
) -> tuple[str, None] | None:
    """Show a class's public arguments, and none for a class that users only receive."""
    if kind not in ("class", "exception"):
        return None
    if not hasattr(item, "__post_init__"):
        return "", None
    fields = {field.name: field for field in dataclasses.fields(item)}
    shown = []
    for parameter in inspect.signature(item).parameters.values():
        factory = fields[parameter.name].default_factory
        default = parameter.default if factory is dataclasses.MISSING else factory()
        if not parameter.name.startswith("_"):
            shown.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature(shown)), None


def setup(app: Any) -> None:
    app.add_lexer("geo", CppLexer)  # gmsh's language looks like C++
    app.connect("autodoc-process-signature", public_signature)
