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
from ...progress import ProgressLine

T = TypeVar("T")
Progress = Callable[[str], None]

# The child does not inherit the variables that start so, as it is not one of the ranks.
_MPI_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "SLURM_")
_POLL_SECONDS = 1  # between two looks at how far the child has got
_MAX_UNFINISHED_PERCENT = 99
# gmsh's lines such as "[ 40%] Meshing surface 3" and "Meshing 3D...".
_PERCENT_AND_STAGE = re.compile(r"(?:\[ *(\d+)%\] )?Meshing (curve|surface|3D|order)")
_TASK_BY_STAGE = {
    "": "Reading the geometry",
    "curve": "Meshing the edges",
    "surface": "Meshing the faces",
    "3D": "Meshing the volume",
    "order": "Curving the cells",
}


def run_in_child_process(
    function: Callable[..., T], *arguments: Any, progress: Progress | None = None
) -> T:
    """Call `function(*arguments)` in a child process, and return its result or raise its error.

    `function` must be in a module that loads neither DOLFINx nor MPI. `progress` is told what gmsh
    is doing meanwhile.
    """
    with tempfile.TemporaryDirectory() as scratch:
        job_file = Path(scratch, "job")
        answer_file = Path(scratch, "answer")
        log_file = Path(scratch, "log")
        error_file = Path(scratch, "errors")
        job_file.write_bytes(pickle.dumps((function, arguments)))
        with log_file.open("wb") as stdout, error_file.open("wb") as stderr:
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, job_file, answer_file],
                env=_child_environment(),
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        try:
            _wait_with_progress(child, log_file, progress or (lambda line: None))
        finally:
            child.kill()
            child.wait()
        if not answer_file.exists():
            error_output = error_file.read_text(errors="replace")
            raise InputError(_explain_missing_answer(child.returncode, error_output))
        outcome: T | Exception = pickle.loads(answer_file.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_outside_user_gmsh(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function(*arguments)` in a child process if the user has gmsh open in this one.
    Otherwise call it here, which is quicker."""
    gmsh = sys.modules.get("gmsh")
    if gmsh is not None and gmsh.isInitialized():
        return run_in_child_process(function, *arguments)
    return function(*arguments)


def _child_environment() -> dict[str, str]:
    """This process's environment without MPI's variables, and with its path for imports."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_MPI_LAUNCHER_PREFIXES)
    }
    folder_of_package = Path(__file__).parents[3]
    import_path = [*map(os.path.abspath, sys.path), str(folder_of_package)]
    environment["PYTHONPATH"] = os.pathsep.join(import_path)
    return environment


def _wait_with_progress(child: subprocess.Popen[bytes], log_file: Path, progress: Progress) -> None:
    """Wait for the child to end, and meanwhile report the latest stage that gmsh has logged."""
    percent = ""
    stage = ""
    task = ""
    with log_file.open(errors="replace") as log:
        while not _ends_within(child, _POLL_SECONDS):
            if new_reports := _PERCENT_AND_STAGE.findall(log.read()):
                percent, stage = new_reports[-1]
            task = _TASK_BY_STAGE[stage]
            fraction_done = min(int(percent or 0), _MAX_UNFINISHED_PERCENT) / 100
            progress(ProgressLine(f"{task} ...", task, fraction_done))
    if task:
        progress(ProgressLine("Meshed", task, 1))


def _ends_within(child: subprocess.Popen[bytes], seconds: float) -> bool:
    try:
        child.wait(seconds)
    except subprocess.TimeoutExpired:
        return False
    return True


def _explain_missing_answer(exit_status: int, error_output: str) -> str:
    """The message for a child that ended without a result. A negative status is a signal."""
    if exit_status == 0:
        return "gmsh quit before it had a mesh. Remove `Exit` from the files that it includes."
    if exit_status < 0:
        cause = f"signal {-exit_status}"
    else:
        lines = error_output.strip().splitlines()
        cause = lines[-1] if lines else ""
    return (
        f"gmsh failed: it crashed, or ran out of memory ({cause:.200}). Open the file in gmsh, "
        "and check its cell sizes against its unit."
    )


def _run_job(job_file: Path, answer_file: Path) -> None:
    """In the child, make the pickled call, and pickle its result or its error as the answer."""
    try:
        function, arguments = pickle.loads(job_file.read_bytes())
        outcome = function(*arguments)
    except Exception as error:
        if not isinstance(error, InputError):
            error.add_note(traceback.format_exc())  # pickling drops the traceback
        outcome = error
    # By way of renaming, the answer exists either whole or not at all.
    job_file.write_bytes(pickle.dumps(outcome))
    job_file.rename(answer_file)


if __name__ == "__main__":
    _run_job(job_file=Path(sys.argv[1]), answer_file=Path(sys.argv[2]))
