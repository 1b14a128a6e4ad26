import re
import runpy

from helpers import BUNDLE, overlay, table
from olfbulb.weights import load_weights

TUTORIAL = runpy.run_path(str(BUNDLE.parent / "benchmarks/tutorial.py"))


def test_the_tutorial_runs_at_small_size(one_view, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    weights, config = ["--weights", str(one_view)], overlay(tmp_path, val_windows=2)
    brief = ["--epochs", "1", "--steps_per_epoch", "1", "--batch_size", "2", "--spacing", "0.5", "--config", config]
    TUTORIAL["run"]({"simulate": ["--count", "2"], "segment": weights, "finetune": [*weights, *brief]})

    assert [row["source"] for row in table(tmp_path / "results", "reviewed.csv")] == ["corrected"] * 2
    assert {row["source"] for row in table(tmp_path / "changes", "cases.csv")} == {"results", "automatic"}
    about = load_weights("tuned").about
    assert (about.segmenter.spacing_mm, about.provenance["scans"]) == (0.5, 2)
    assert about.provenance["start"]["sha256"] == load_weights(one_view).sha256
    assert re.search(r"Dice went from 0\.\d+ to 0\.\d+ on 2 held-out scans", capsys.readouterr().out)
