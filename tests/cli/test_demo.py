from pathlib import Path

import pytest

import gpytorch_alf as alf
from gpytorch_alf.cli import demo


def test_the_demo_learns_and_leaves_files_that_the_other_commands_take(run, monkeypatch):
    monkeypatch.setattr(demo, "_TRAINING_RUNS", 80)
    monkeypatch.setattr(demo, "_TEST_RUNS", 40)
    result = run("demo --out a/b --inputs rh temp --draws 0 --candidates 20 --starts 1")
    assert result.status == 0, result.err
    assert "Diagnostics" in result.out
    for name in ("influence", "relevance", "predictions", "importance"):
        assert Path(f"a/b/{name}.png").read_bytes().startswith(b"\x89PNG")

    table = alf.read_table("a/b/demo.csv", "tb186")
    r2 = alf.load("a/b/demo.alf").validate(table[80:])["r2"]
    (line,) = [line for line in result.out.splitlines() if line.startswith("r2")]
    assert float(line.split()[1]) == pytest.approx(r2, rel=1e-3)
    assert r2 > 0.6
