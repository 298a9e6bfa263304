"""Times `auto` and the paper's presets on one case, warm, in the same run.

    scripts/env python scripts/benchmark.py [--case FILE] [--set KEY=VALUE] [--against COMMAND]
    scripts/env python scripts/benchmark.py --release REVISION [--only NAME ...]

The second form prints the ratios of docs/theory/performance.md, some of which are against an
earlier revision. Its "growth" needs 12 GiB.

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
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import speed_ratios

Figures = dict[str, float]
_PHASE = "phase "


def launch(command: list[str], ranks: int) -> tuple[str, float]:
    """What it prints, and the seconds that it takes."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    started = time.perf_counter()
    finished = subprocess.run([*launcher, *command], stdout=subprocess.PIPE, text=True)
    if finished.returncode:
        sys.exit(f"error: {shlex.join(command)} exited with {finished.returncode}")
    return finished.stdout, time.perf_counter() - started


def run_enp(case: str, edits: list[str], ranks: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", folder, *(f"--set={edit}" for edit in edits)]
        _, seconds = launch([sys.executable, "-m", "enp_dolfinx", "run", case, *options], ranks)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    point = summary["points"][0]
    return {
        "dofs": summary["dofs"],
        "solve_seconds": summary["seconds"]["solve"],
        "whole_seconds": seconds - summary["seconds"]["compile"],
        "peak_memory_mb": summary["peak_memory_mb"],
        "anode": max(electrode["current"] for electrode in point["electrodes"].values()),
        **point["iterations"],
        **{_PHASE + name: spent for name, spent in summary["solve_phases"].items()},
    }


def run_other(command: str, ranks: int) -> Figures:
    output, seconds = launch(shlex.split(command), ranks)
    return dict(json.loads(output.splitlines()[-1]), whole_seconds=seconds)


def report(results: dict[str, Figures]) -> None:
    """Ratios are the first solver's figure over each one's own."""
    first = next(iter(results.values()))
    print("solver     solve (s) speed-up  whole run (s)  memory (MiB) saving Newton outer  current")
    for name, row in results.items():
        seconds, memory = row["solve_seconds"], row["peak_memory_mb"]
        print(
            f"{name:10} {seconds:9.2f} {first['solve_seconds'] / seconds:8.2f} "
            f"{row['whole_seconds']:14.2f} {memory:13.0f} {first['peak_memory_mb'] / memory:6.2f} "
            f"{row['newton']:6.0f} {row['outer']:5.0f}  {row['anode']:.7g}"
        )
    phases = [key for key in list(results.values())[-1] if key.startswith(_PHASE)]
    print(f"\n{'seconds in':10}", *(f"{key.removeprefix(_PHASE):>14}" for key in phases))
    for name, row in results.items():
        if phases[0] in row:
            print(f"{name:10}", *(f"{row[key]:14.2f}" for key in phases))
    print(f"\n{list(results.values())[-1]['dofs']:,.0f} unknowns")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--case", default="reactor-paper", help="a case file or an example")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--presets", nargs="+", default=["asm", "auto"], metavar="NAME")
    parser.add_argument("--against", metavar="COMMAND", help="another program, as the yardstick")
    parser.add_argument("--release", metavar="REVISION", help="a commit to compare with")
    parser.add_argument("--only", nargs="+", choices=speed_ratios.COMPARISONS, metavar="NAME")
    parser.add_argument("--ranks", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--warm", action="store_true", help="all is compiled: skip the first round")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    if arguments.release:
        names = arguments.only or list(speed_ratios.COMPARISONS)
        speed_ratios.compare(arguments.release, names, arguments.repeats, arguments.warm)
        return

    solvers: dict[str, Callable[[], Figures]] = {}
    if arguments.against:
        solvers["yardstick"] = partial(run_other, arguments.against, arguments.ranks)
    for preset in arguments.presets:
        edits = [*arguments.set, f"solver.preset={preset}"]
        solvers[preset] = partial(run_enp, arguments.case, edits, arguments.ranks)

    # The solvers take turns, so that a drift in the machine's speed falls on all alike.
    rounds = []
    for index in range(arguments.warm, 1 + arguments.repeats):
        print(f"round {index} of {arguments.repeats}" if index else "warming up", file=sys.stderr)
        rounds.append({name: run() for name, run in solvers.items()})
    rounds = rounds[-arguments.repeats :]
    report(
        {
            name: {key: statistics.median(r[name][key] for r in rounds) for key in figures}
            for name, figures in rounds[0].items()
        }
    )


if __name__ == "__main__":
    main()
