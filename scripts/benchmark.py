"""Times the reactor, warm, and sets other solvers beside it in the same run.

    scripts/env python scripts/benchmark.py [--case FILE] [--set KEY=VALUE] [--against COMMAND]

Each run is a process of its own, so that its peak memory is its own. Start this script without
mpiexec, and pass --ranks. The command of --against must end its output with a line of JSON that
has solve_seconds, peak_memory_mb, newton, outer and anode, the current in amperes.
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

Figures = dict[str, float]


def launch(command: list[str], ranks: int) -> str:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.run(
        [*launcher, *command], check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def run_enp(case: str, edits: list[str], ranks: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", folder, *(f"--set={edit}" for edit in edits)]
        launch([sys.executable, "-m", "enp_dolfinx", "run", case, *options], ranks)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    point = summary["points"][0]
    return {
        "solve_seconds": summary["seconds"]["solve"],
        "peak_memory_mb": summary["peak_memory_mb"],
        "anode": max(electrode["current"] for electrode in point["electrodes"].values()),
        **point["iterations"],
    }


def run_other(command: str, ranks: int) -> Figures:
    return dict(json.loads(launch(shlex.split(command), ranks).splitlines()[-1]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--case", default="reactor", help="a case file or an example")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--presets", nargs="+", default=["auto"], metavar="NAME")
    parser.add_argument("--against", metavar="COMMAND", help="another program, as the yardstick")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    solvers: dict[str, Callable[[], Figures]] = {}
    if arguments.against:
        solvers["yardstick"] = partial(run_other, arguments.against, arguments.ranks)
    for preset in arguments.presets:
        edits = [*arguments.set, f"solver.preset={preset}"]
        solvers[preset] = partial(run_enp, arguments.case, edits, arguments.ranks)

    # The solvers take turns, so that a drift in the machine's speed falls on all alike.
    rounds = []
    for index in range(1 + arguments.repeats):
        print(f"round {index} of {arguments.repeats}" if index else "warming up", file=sys.stderr)
        rounds.append({name: run() for name, run in solvers.items()})

    def median(name: str, key: str) -> float:
        return statistics.median(figures[name][key] for figures in rounds[1:])

    first = next(iter(solvers))
    print("solver     solve (s)  ratio  memory (MiB)  ratio  Newton  outer  current")
    for name in solvers:
        seconds, memory = median(name, "solve_seconds"), median(name, "peak_memory_mb")
        print(
            f"{name:10} {seconds:9.1f} {seconds / median(first, 'solve_seconds'):6.2f} "
            f"{memory:13.0f} {memory / median(first, 'peak_memory_mb'):6.2f} "
            f"{median(name, 'newton'):7.0f} {median(name, 'outer'):6.0f}  "
            f"{median(name, 'anode'):.7g}"
        )


if __name__ == "__main__":
    main()
