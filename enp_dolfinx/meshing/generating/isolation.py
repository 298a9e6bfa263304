"""Runs gmsh in a process of its own.

gmsh has one set of options, variables and macros for a whole process. A user's own session would
change our meshes, a .geo file would change that session, and a crash in either would end the job.
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ...errors import InputError
from ...progress import Step

T = TypeVar("T")
Progress = Callable[[str], None]

_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")  # the child is not one of the ranks
_LOOK = 1  # seconds between two looks at how far the child has got
# gmsh's lines such as "[ 40%] Meshing surface 3" and "Meshing 3D...", and the task that each is of.
_STAGE = re.compile(r"(?:\[ *(\d+)%\] )?Meshing (curve|surface|3D|order)")
_TASKS = {
    "": "Reading the geometry",
    "curve": "Meshing the edges",
    "surface": "Meshing the faces",
    "3D": "Meshing the volume",
    "order": "Curving the cells",
}


def run_apart(function: Callable[..., T], *arguments: Any, progress: Progress | None = None) -> T:
    """`function` stands in a module that does not load DOLFINx or MPI."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHERS)}
    environment["PYTHONPATH"] = os.pathsep.join(
        [*map(os.path.abspath, sys.path), str(Path(__file__).parents[3])]
    )
    with tempfile.TemporaryDirectory() as scratch:
        job, answer = Path(scratch, "job"), Path(scratch, "answer")
        job.write_bytes(pickle.dumps((function, arguments)))
        log, errors = Path(scratch, "log"), Path(scratch, "errors")
        with log.open("wb") as stdout, errors.open("wb") as stderr:
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, job, answer],
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        try:
            _follow(child, log, progress or (lambda line: None))
        finally:
            child.kill()
            child.wait()
        if not answer.exists():
            raise InputError(_explain(child.returncode, errors.read_text(errors="replace")))
        outcome: T | Exception = pickle.loads(answer.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_beside_user(function: Callable[..., T], *arguments: Any) -> T:
    """Run in a child process if the user has a session open. Otherwise this process is quicker."""
    gmsh = sys.modules.get("gmsh")
    is_open = gmsh is not None and gmsh.isInitialized()
    return run_apart(function, *arguments) if is_open else function(*arguments)


def _follow(child: subprocess.Popen[bytes], log: Path, progress: Progress) -> None:
    """Wait for the child, and meanwhile tell what gmsh is doing."""
    percent, stage, task = "", "", ""
    with log.open(errors="replace") as lines:
        while _is_running(child):
            percent, stage = [(percent, stage), *_STAGE.findall(lines.read())][-1]
            task = _TASKS[stage]
            progress(Step(f"{task} ...", task, min(int(percent or 0), 99) / 100))
    if task:
        progress(Step("Meshed", task, 1))


def _is_running(child: subprocess.Popen[bytes]) -> bool:
    try:
        child.wait(_LOOK)
    except subprocess.TimeoutExpired:
        return True
    return False


def _explain(status: int, errors: str) -> str:
    if status == 0:
        return "gmsh quit before it had a mesh. Remove `Exit` from the files that it includes."
    said = errors.strip().splitlines()[-1:]
    cause = f"signal {-status}" if status < 0 else " ".join(said)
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
