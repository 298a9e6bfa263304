"""The comparisons that `benchmark.py --release` makes. Each is of two runs that take turns."""

import compileall
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
_SCRIPTS = ROOT / "scripts"


class Run(NamedTuple):
    """A process to time. `words` are for cases/timed_runs.py, or after "enp" for the command."""

    words: str
    is_release: bool = False
    ranks: int = 1
    is_cold: bool = False  # whether it starts with an empty cache


class Comparison(NamedTuple):
    """The ratio is the time of the `first` run over `factor` times that of the `second`."""

    meaning: str
    first: Run
    second: Run
    factor: float = 1.0


def _against_release(words: str) -> Comparison:
    return Comparison("times faster than the release", Run(words, is_release=True), Run(words))


COMPARISONS = {
    "loop": _against_release("voltammograms"),
    "voltammogram": _against_release("enp voltammogram"),
    "film": _against_release("enp film"),
    "table": Comparison("of an expression's", Run("waveform table"), Run("waveform expression")),
    "noisy": Comparison("of an expression's", Run("waveform noisy"), Run("waveform expression")),
    "compiling": Comparison(
        "of the reactor's",
        Run("compiling felt", is_cold=True),
        Run("compiling reactor", is_cold=True),
    ),
    "reactor": _against_release("reactor 0"),
    "refined": _against_release("reactor 1"),
    "porous": _against_release("porous"),
    "flow": _against_release("flow"),
    "ranks": Comparison("times faster on two ranks", Run("reactor 1"), Run("reactor 1", ranks=2)),
    "growth": Comparison("of the time for each unknown", Run("reactor 2"), Run("reactor 1"), 8),
}


def compare(revision: str, names: Sequence[str], repeats: int, is_warm: bool) -> None:
    """Print each comparison's ratio, which is the median over the rounds."""
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder) / "release"
        archive = subprocess.check_output(["git", "archive", revision, "enp_dolfinx"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(release, filter="data")
        for tree in (ROOT, release):  # as an installed package has
            compileall.compile_dir(tree / "enp_dolfinx", quiet=1)

        for name in names:
            meaning, *runs, factor = COMPARISONS[name]
            warm_ups = 0 if is_warm or runs[0].is_cold else 1
            rounds = [[_seconds(run, release) for run in runs] for _ in range(warm_ups + repeats)]
            rounds = rounds[warm_ups:]
            ratio = statistics.median(first / (factor * second) for first, second in rounds)
            first, second = map(statistics.median, zip(*rounds, strict=True))
            print(f"{name:13}{first:8.2f} s {second:8.2f} s {ratio:6.2f} {meaning}", flush=True)


def _seconds(run: Run, release: Path) -> float:
    tree = release if run.is_release else ROOT
    launcher = ["mpiexec", "-n", str(run.ranks)] if run.ranks > 1 else []
    name, *arguments = run.words.split()
    if name == "enp":
        # The release's examples state no tolerance, and so have none.
        as_given = [] if run.is_release else ["--set", "discretization.tolerance=none"]
        program = ["-m", "enp_dolfinx", "run", *arguments, *as_given]
    else:
        program = [str(_SCRIPTS / "cases" / "timed_runs.py"), name, *arguments]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(_SCRIPTS)])}
        if run.is_cold:
            environment["ENP_CACHE_DIR"] = folder
        started = time.perf_counter()
        command = [*launcher, sys.executable, *program]
        output = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        elapsed = time.perf_counter() - started
    if output.returncode:
        sys.exit(f"error: {run.words} failed:\n{output.stderr}")
    return elapsed if name == "enp" else float(output.stdout.splitlines()[-1])
