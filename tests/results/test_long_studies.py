"""What a study writes and opens must suit thousands of points and of ranks."""

import builtins
import csv
import io
import json
import os
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, film, read_summary
from mpi4py import MPI

import enp_dolfinx as enp
from enp_dolfinx.results.io import staging

pytestmark = pytest.mark.parallel
COMM = MPI.COMM_WORLD


def sweep(count):
    return film(study=enp.Sweep("boundaries.xmin.potential", np.linspace(-0.01, -0.05, count)))


def bytes_moved():
    counts = dict(
        line.split(": ") for line in Path("/proc/thread-self/io").read_text().splitlines()
    )
    return int(counts["rchar"]) + int(counts["wchar"])


@pytest.mark.skipif(not Path("/proc/thread-self/io").exists(), reason="needs Linux's counters")
def test_a_late_point_costs_no_more_than_an_early_one(folder, monkeypatch):
    """But for its rows in the report, which has 200 at most."""
    monkeypatch.setattr(staging, "_MAX_COPIED_BYTES", 0)
    costs = []

    def save(result):
        before = bytes_moved()
        result.save(folder, plots=False)
        costs.append(bytes_moved() - before - (COMM.rank == 0) * report.stat().st_size)

    report = folder / "report.html"
    result = enp.solve(sweep(60), each=save)
    assert max(costs[-10:]) < 1.1 * min(costs[10:20])

    assert read_summary(folder) == result.summary()
    rows = list(csv.DictReader((folder / "curve.csv").read_text().splitlines()))
    currents = [point.electrodes["xmin"].current for point in result.points]
    assert [float(row["xmin.current"]) for row in rows] == pytest.approx(currents, rel=1e-11)
    assert len(ET.parse(folder / "fields" / "fields.pvd").findall(".//DataSet")) == 60
    assert enp.load_result(folder, 41).electrodes == result.points[41].electrodes
    assert sorted(path.name for path in (folder / "checkpoint").iterdir()) == [
        "arrays.bin",
        "index.jsonl",
    ]
    assert len(list((folder / "fields").iterdir())) == 2 * 60 + 1  # on any number of ranks


def test_a_study_goes_on_if_the_user_changes_its_files_meanwhile(folder):
    def save(result):
        result.save(folder, plots=False)
        if len(result.points) == 2 and COMM.rank == 0:
            (folder / "curve.csv").write_text("as a spreadsheet left it")
            shutil.rmtree(folder / "checkpoint")

    result = enp.solve(sweep(3), each=save)
    assert len((folder / "curve.csv").read_text().splitlines()) == 1 + 3
    least = COMM.allreduce(enp.load_result(folder).fields["Cu"].x.array.min(), MPI.MIN)
    assert least == result.statistics["Cu"]["min"]


def opened_by(work, monkeypatch):
    paths, real = [], builtins.open

    def record(file, *rest, **options):
        paths.append(os.fspath(file) if isinstance(file, str | Path) else "")
        return real(file, *rest, **options)

    with monkeypatch.context() as patch:
        patch.setattr(builtins, "open", record)
        patch.setattr(io, "open", record)
        work()
    return [Path(path).name for path in paths if "checkpoint" in path]


def test_loading_opens_a_few_files_on_each_rank(folder, monkeypatch):
    enp.solve(sweep(3), each=lambda result: result.save(folder, plots=False))
    opened = opened_by(lambda: enp.load_result(folder), monkeypatch)
    assert 0 < opened.count("arrays.bin") <= 6
    assert opened.count("index.jsonl") == (COMM.rank == 0)


def test_only_the_first_rank_opens_every_piece_of_format_1(monkeypatch):
    """Its pieces are of equal size, so that two ranks each find their cells in their own."""
    old = ROOT / "tests" / "stored" / "format-1"
    assert json.loads((old / "checkpoint" / "point-0002.json").read_text())["pieces"] == 2
    opened = opened_by(lambda: enp.load_result(old), monkeypatch)
    pieces = {name for name in opened if "-cells_" in name}
    assert len(pieces) == (1 if (COMM.rank, COMM.size) == (1, 2) else 2)
    assert ("point-0002.json" in opened) == (COMM.rank == 0)
