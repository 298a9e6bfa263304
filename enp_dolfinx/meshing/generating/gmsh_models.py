"""Runs gmsh on one rank."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...diagnostics import Diagnostic
from ...errors import InputError
from ...stack import check_versions
from ..arrays import Gap

try:
    import gmsh as gmsh
except (ImportError, OSError) as error:  # OSError: the wheel is there, but not libGLU or the like
    raise InputError(
        f"gmsh does not load ({error}). Install it with `pip install gmsh`, and on Debian or "
        "Ubuntu its libraries with `sudo apt-get install libglu1-mesa libgl1 libxrender1 "
        "libxcursor1 libxft2 libxinerama1 libgomp1`."
    ) from None
check_versions("gmsh")


@dataclass(frozen=True)
class Drawing:
    """gmsh with a user's geometry open.

    Attributes:
        scale: The metres that a length of 1 in the geometry stands for.
        diagnostics: What was changed or left out when it was opened.
        regions: The tags of the entities of each region that is made of a CAD file's solids.
        gaps: The thin gaps that stay open between a CAD file's solids.
    """

    gmsh: Any
    scale: float
    diagnostics: tuple[Diagnostic, ...] = ()
    regions: Mapping[str, Sequence[int]] = field(default_factory=dict)
    gaps: tuple[Gap, ...] = ()


@contextmanager
def new_model(options: Mapping[str, float] = {}) -> Iterator[Any]:
    """Yield gmsh with an empty model and these options, and turn its failures into InputError.

    gmsh must not be open already, which isolation.py sees to.
    """
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {"General.Terminal": 0, **options}.items():
            gmsh.option.setNumber(name, value)
        yield gmsh
    except Exception as error:
        if type(error) is not Exception:  # gmsh raises the base class, and nothing else does
            raise
        raise InputError(f"gmsh failed: {error}. Open the file in gmsh.") from None
    finally:
        gmsh.finalize()
