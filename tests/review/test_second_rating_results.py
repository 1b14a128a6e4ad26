"""What is made from a second rating: agreement, the methods, and a test of weights."""

import shutil

import numpy as np
import pytest
from helpers import overlay, save, table
from olfbulb.cli import main
from olfbulb.evaluation.agreement import rater_agreement
from olfbulb.evaluation.statistics import icc_with_interval, limits_of_agreement
from olfbulb.study.ratings.rating import read_rating
from olfbulb.study.reviews.masks import save_volume
from olfbulb.study.tables.summaries import refresh_review
from reviewing import OPTIONS, decide, rate


def thinner_left(labels):
    kept = labels.copy()
    kept.flat[np.flatnonzero(labels == 1)[::2]] = 0
    return kept


def test_second_rating_agreement_is_reported_and_stated_while_it_holds(out, tmp_path, capsys):
    shutil.copytree(out / "thick", out / "third")
    anna, ben = rate(out, "anna"), rate(out, "ben", thinner_left)
    decide(out / "oblique", "accept")
    assert main(["evaluate", str(out), "--out", str(tmp_path / "e")]) == 0
    rows = {(r["first"], r["second"], r["structure"]): r for r in table(tmp_path / "e", "rater_agreement.csv")}
    counts = np.array([[(own[case].array == 1).sum() for own in (anna, ben)] for case in anna])
    mm3 = counts * np.array([[anna[case].grid.voxel_mm3] for case in anna])
    left = rows["anna", "ben", "left"]
    assert float(left["dice"]) == pytest.approx((2 * counts[:, 1] / counts.sum(1)).mean())
    assert float(left["bias_mm3"]) == pytest.approx((mm3[:, 0] - mm3[:, 1]).mean(), abs=1e-3)
    assert float(left["icc_high"]) == pytest.approx(icc_with_interval(mm3)["icc_high"], abs=1e-3)
    assert [rows["ben", "automatic", side]["dice"] for side in ("left", "right")] == [left["dice"], "1.0"]
    assert (rows["ben", "reviewed", "total"]["n"], rows["ben", "reviewed", "total"]["icc"]) == ("1", "")
    assert "Bland–Altman plots: anna against ben" in (tmp_path / "e/evaluation.html").read_text("utf-8")
    assert "ICC" in capsys.readouterr().out

    total = rows["anna", "ben", "total"]
    stated = f'Between rating "anna" and rating "ben", on 3 scans: Dice {float(total["dice"]):.2f}'
    refresh_review(out)
    assert stated in (out / "methods.md").read_text("utf-8") and "95% CI" in (out / "methods.md").read_text("utf-8")
    save_volume(out / "ratings/ben/case-001/labels.nii.gz", anna[read_rating(out / "ratings/ben").entries[0].case])
    refresh_review(out)
    assert "Dice" not in (out / "methods.md").read_text("utf-8")
    assert rater_agreement(out).summary[0]["n"] == 2  # a mask that was changed outside the page is not done


def test_second_rating_alone_is_enough_to_evaluate(out, tmp_path):
    rate(out, "anna", np.zeros_like, only="thick")
    assert main(["evaluate", str(out), "--out", str(tmp_path / "e")]) == 0
    assert [row["dice"] for row in table(tmp_path / "e", "rater_cases.csv")] == ["0.0"] * 3


def test_second_rating_tests_a_fine_tuning_and_its_subjects_are_not_trained_on(out, sample, one_view, tmp_path, capsys):
    assert main(["segment", str(save(sample, tmp_path / "third.nii")), "--out", str(out), *OPTIONS]) == 0
    (drawn,) = rate(out, "anna", thinner_left, only="oblique").values()
    for case in ("oblique", "thick", "third"):
        decide(out / case, "accept")
    brief = overlay(tmp_path, warmup_epochs=0, epochs=1, steps_per_epoch=1, val_windows=2, choose_threshold=False)
    words = ["--weights", one_view, "--test", out / "ratings/anna", "--config", brief, "--out", tmp_path / "site"]
    assert main(["finetune", str(out), *map(str, words)]) == 0
    split = {row["case"]: row["use"] for row in table(tmp_path / "site", "split.csv")}
    assert split == {"thick": "training", "third": "training", "oblique": "test"}
    rows = {(row["source"], row["structure"]): row for row in table(tmp_path / "site/evaluation", "cases.csv")}
    assert float(rows["reference", "left"]["volume_mm3"]) == pytest.approx((drawn.array == 1).sum() * 0.512, rel=1e-4)
    assert float(rows["before", "left"]["dice"]) < 0.75 < float(rows["before", "right"]["dice"])
    assert "favours the starting weights" not in capsys.readouterr().out


def test_second_rating_statistics_match_shrout_and_fleiss():
    """Their six targets and four judges. ICC(2,1) is 0.29, with an interval of 0.02 to 0.76."""
    scores = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]], float)
    assert list(icc_with_interval(scores).values()) == pytest.approx([0.290, 0.019, 0.761], abs=1e-3)
    assert icc_with_interval(scores[:, [0, 0]]) == {"icc": pytest.approx(1), "icc_low": None, "icc_high": None}
    assert list(limits_of_agreement(np.array([1.0, 2, 3])).values()) == pytest.approx([2, 0.04, 3.96])
