"""Runs gmsh in a process of its own.

gmsh has one set of options, variables and macros for a whole process. A user's own session would
change our meshes, a .geo file would change that session, and a crash in either would end the job.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ..errors import InputError

T = TypeVar("T")

_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")  # the child is not one of the ranks


def run_apart(function: Callable[..., T], *arguments: Any) -> T:
    """`function` stands in a module that does not load DOLFINx or MPI."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHERS)}
    environment["PYTHONPATH"] = os.pathsep.join(
        [*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])]
    )
    with tempfile.TemporaryDirectory() as scratch:
        job, answer = Path(scratch, "job"), Path(scratch, "answer")
        job.write_bytes(pickle.dumps((function, arguments)))
        finished = subprocess.run(
            [sys.executable, "-P", "-m", __name__, job, answer],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not answer.exists():
            raise InputError(_explain(finished))
        outcome: T | Exception = pickle.loads(answer.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_beside_user(function: Callable[..., T], *arguments: Any) -> T:
    """Run in a child process if the user has a session open. Otherwise this process is quicker."""
    gmsh = sys.modules.get("gmsh")
    is_open = gmsh is not None and gmsh.isInitialized()
    return run_apart(function, *arguments) if is_open else function(*arguments)


def _explain(finished: subprocess.CompletedProcess[bytes]) -> str:
    if finished.returncode == 0:
        return "gmsh quit before it had a mesh. Remove `Exit` from the files that it includes."
    said = finished.stderr.decode(errors="replace").strip().splitlines()[-1:]
    cause = f"signal {-finished.returncode}" if finished.returncode < 0 else " ".join(said)
    return (
        f"gmsh failed: it crashed, or ran out of memory ({cause:.200}). Open the file in gmsh, "
        "and check its cell sizes against its unit."
    )


def _serve(job: Path, answer: Path) -> None:
    try:
        function, arguments = pickle.loads(job.read_bytes())
        outcome = function(*arguments)
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(traceback.format_exc())
        outcome = error
    job.write_bytes(pickle.dumps(outcome))
    job.rename(answer)


if __name__ == "__main__":
    _serve(*map(Path, sys.argv[1:]))
