"""Follows CONTRIBUTING.md on a copy of the package."""

import math
import re
import shutil

import pytest
from helpers import ROOT, read_summary, run_enp

GUIDE = (ROOT / "CONTRIBUTING.md").read_text()


@pytest.mark.thorough
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_guides_term_and_boundary(tmp_path, ranks):
    shutil.copytree(ROOT / "enp_dolfinx", tmp_path / "enp_dolfinx")
    changes = re.findall(r"```python\n# (?:at the end of )?(\S+)\n(.*?)```", GUIDE, re.DOTALL)
    assert [path.split("/")[-2] for path, _ in changes] == ["terms", "model", "boundaries"]
    for path, code in changes:
        with (tmp_path / path).open("a") as file:
            file.write(code)
    (tmp_path / "bath.toml").write_text(re.search(r"```toml\n(.*?)```", GUIDE, re.DOTALL)[1])

    assert ranks > 1 or run_enp("check", "bath.toml", cwd=tmp_path).returncode == 0
    finished = run_enp("run", "bath.toml", ranks=ranks, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    summary = read_summary(tmp_path / "results" / "bath")
    assert summary["linear_solver"].startswith("matrix-free") and summary["ranks"] == ranks
    (point,) = summary["points"]
    decay = math.sqrt(6e-4 / 1.7e-9)
    floor = 0.2 / (math.cosh(decay * 4e-3) + 1.7e-9 * decay / 1e-6 * math.sinh(decay * 4e-3))
    assert f"{floor:.3g} mol" in GUIDE
    assert point["probes"]["floor"]["O3"] == pytest.approx(floor, rel=1e-3)
    assert point["fields"]["Na"]["mean"] == pytest.approx(10, rel=1e-6)  # the salt is still kept
    assert max(point["balances"].values()) <= 1e-5
