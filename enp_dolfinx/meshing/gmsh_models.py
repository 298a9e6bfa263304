"""Runs gmsh on one rank."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

from ..errors import InputError
from ..stack import check_versions

try:
    import gmsh
except (ImportError, OSError) as error:  # OSError: the wheel is there, but not libGLU or the like
    raise InputError(
        f"gmsh does not load ({error}). Install it with `pip install gmsh`, and on Debian or "
        "Ubuntu its libraries with `sudo apt-get install libglu1-mesa libgl1 libxrender1 "
        "libxcursor1 libxft2 libxinerama1 libgomp1`."
    ) from None
check_versions("gmsh")


@contextmanager
def new_model(options: Mapping[str, float] = {}) -> Iterator[Any]:
    """Yield gmsh with an empty model. A gmsh session that the user has open stays open."""
    with ExitStack() as cleanup:
        if gmsh.isInitialized():
            cleanup.callback(gmsh.model.setCurrent, gmsh.model.getCurrent())
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            cleanup.callback(gmsh.finalize)
        for name, value in {"General.Terminal": 0, **options}.items():
            cleanup.callback(gmsh.option.setNumber, name, gmsh.option.getNumber(name))
            gmsh.option.setNumber(name, value)
        gmsh.model.add("enp_dolfinx")
        cleanup.callback(gmsh.model.remove)
        try:
            yield gmsh
        except Exception as error:
            if type(error) is not Exception:  # gmsh raises the base class, and nothing else does
                raise
            raise InputError(f"gmsh failed: {error}. Open the geometry in gmsh.") from None
