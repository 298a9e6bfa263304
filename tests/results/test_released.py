"""What a release offered still works. tests/stored has what each release listed and wrote."""

import shutil

import pytest
from helpers import ROOT, read_summary, run_enp
from interface import interface

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("listing", sorted(STORED.glob("interface-*.txt")), ids=lambda p: p.stem)
def test_every_released_name_argument_default_and_flag(listing):
    released, present = set(listing.read_text().splitlines()), set(interface())
    assert "solve(restart) = None" in released
    assert {entry for entry in released - present if not entry.endswith("required")} == set()
    newly_required = (entry for entry in present - released if entry.endswith("required"))
    assert [entry for entry in newly_required if entry.partition("(")[0] in released] == []


def keys(value, path=""):
    """With the type of each value that there is."""
    if isinstance(value, dict):
        return {key for name, item in value.items() for key in keys(item, f"{path}.{name}")}
    if isinstance(value, list):
        return {path, *(key for item in value for key in keys(item, f"{path}[]"))}
    return {path} if value is None else {path, f"{path}: {type(value).__name__}"}


@pytest.mark.parametrize("name", ["format-1", "format-1-transient"])
@pytest.mark.thorough
def test_a_released_case_file_gives_every_released_key_and_column(tmp_path, name):
    old = STORED / name
    shutil.copy(old / "case.toml", tmp_path)
    as_given = "--set=discretization.tolerance=none"  # the upgrade step
    finished = run_enp("run", "case.toml", "-o", "new", as_given, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    before, now = read_summary(old), read_summary(tmp_path / "new")
    assert keys(before) - keys(now) == set()
    for one, other in zip(before["points"], now["points"], strict=False):
        for electrode, numbers in one["electrodes"].items():
            assert other["electrodes"][electrode]["current"] == pytest.approx(
                numbers["current"], rel=1e-4
            )
    for table in old.rglob("*.csv"):
        heads = (
            p.read_text().partition("\n")[0]
            for p in (table, tmp_path / "new" / table.relative_to(old))
        )
        released, present = (head.split(",") for head in heads)
        assert set(released) <= set(present)
