"""The verdict as a table: evidence in, and out come the flags and whether a bulb may be called absent."""

from dataclasses import replace
from functools import partial

import pytest
from olfbulb.checks.evidence import Bulbs, Fluid, Region, Vote, Voxels
from olfbulb.checks.flags import FLAGS, REFUSING_FLAGS
from olfbulb.checks.verdict import FLAG, REFUSE, RULES, WRONG_CONTRAST, Verdict, judge
from olfbulb.measures.quality import Quality

WAYS = ("sagittal", "coronal", "axial")
GOOD = Quality(0.1, dict.fromkeys(WAYS, 0.45), dict.fromkeys(WAYS, 0.5), 0.2)


def vote(wanted="T2w", stated=None, tail=None, by_tail=False, **shares):
    return Vote(wanted, stated, shares, by_tail, tail, 1.25, {"T2w": "starter", "T1w": "starter-t1w"})


def voxels(**thick):
    limits = {"coronal": 3, "sagittal": 1.3, "axial": 1.6}, {"coronal": 2.2, "sagittal": 1.2, "axial": 1.2}
    return Voxels(max([0.8, *thick.values()]), dict.fromkeys(WAYS, 0.8) | thick, 1.2, *limits)


def region(face_removed=False, given=False, sharp=0.45, **figures):
    quality = replace(GOOD, sharpness=dict.fromkeys(WAYS, sharp), **figures)
    return Region(quality, face_removed, given, (0.3, 0.27), (0.18, 0.32))


def bulbs(left=30, right=30, **changes):
    usual = Bulbs("T2w", {"left": left, "right": right}, left + right, 0, 0.05, 1, 0, True, False, 20, 0.08, 10, 0.1)
    return replace(usual, **changes)


def seeming(way, mm):
    return region(stretch={way: 2.5}, seeming_mm={way: mm})


no_left = partial(bulbs, left=0)
# Evidence in the order in which the steps give it; the flags; words of their reasons.
TABLE = {
    "all is well": ([vote(T2w=0.9), voxels(), region(), bulbs()], "", ""),
    "all is well in T1w": ([vote("T1w", T1w=0.5, PD=0.4), bulbs(11, 11, contrast="T1w")], "", ""),
    "stated as T1w": ([vote(stated="T1w+contrast", T1w=1)], "not_t2", "T1w+contrast (use --weights starter-t1w"),
    "stated as another, but looks right": ([vote(stated="T2*", T2w=1)], "not_t2", "T2*, though it looks T2w"),
    "stated as none": ([vote("T1w", "other")], "not_t1", "neither T1w nor T2w"),
    "looks like another": ([vote(T2w=0.1, FLAIR=0.9)], "not_t2", "looks FLAIR (no weights fit FLAIR scans)"),
    "stated, but few votes": ([vote(stated="T2w", T2w=0.14, PD=0.86)], "not_t2", "though its metadata say T2w"),
    "stated, and just enough": ([vote(stated="T2w", T2w=0.15, PD=0.85), Fluid(1.18), bulbs()], "", ""),
    "T1w lost widely": ([vote("T1w", T1w=0.29, PD=0.71)], "not_t1", "looks PD"),
    "T1w lost narrowly": ([vote("T1w", T1w=0.3, PD=0.7)], "uncertain", "may be PD"),
    "T1w lost, but is stated": ([vote("T1w", "T1w", T1w=0.2, PD=0.8)], "", ""),
    "contrast agent": ([vote("T1w", "T1w+contrast", T1w=1)], "uncertain", "contrast agent"),
    "no votes, no bright tail": ([vote(tail=1.2)], "not_t2", "bright tail 1.20"),
    "no votes, bright tail": ([vote(tail=1.3), bulbs()], "", ""),
    "won narrowly, dark fluid": ([vote(T2w=0.6, PD=0.4), Fluid(1.17)], "not_t2", "is not bright"),
    "lost, dim fluid": ([vote(T2w=0.3, PD=0.7), Fluid(1.49)], "not_t2", "looks PD"),
    "lost, bright fluid": ([vote(T2w=0.3, PD=0.7), Fluid(1.5)], "uncertain", "only the fluid"),
    "lost, thick": ([vote(T2w=0.3, PD=0.7), voxels(axial=3), Fluid(2)], "coarse_resolution not_t2 not_measurable", ""),
    "coronal 3 mm": ([voxels(coronal=3.05), bulbs()], "coarse_resolution", "3.05 mm exceed 1.2"),
    "axial 2 mm": ([voxels(axial=2)], "coarse_resolution not_measurable", "axial slices are too thick (2 mm"),
    "no region": ([replace(region(), quality=None)], "not_measurable", "almost wholly outside"),
    "noise": ([region(noise=0.31)], "not_measurable", "too noisy"),
    "blur": ([region(sharp=0.26)], "not_measurable", "too blurred"),
    "some noise and blur": ([region(noise=0.3, sharp=0.27), bulbs()], "", ""),
    "interpolated": ([seeming("axial", 2.1)], "not_measurable", "from thick axial slices"),
    "interpolated obliquely": (
        [region(stretch={"axial": 1.4}, grain={"axial": 0.2, "sagittal": 0.5})],
        "not_measurable",
        "from thick axial slices",
    ),
    "off centre": ([bulbs(off_centre_mm=11)], "uncertain", "11 mm from the centre"),
    "stripped": ([bulbs(blanked=0.2, face_removed=True)], "region_cut_off not_measurable", "blanked out"),
    "air set to zero": ([bulbs(blanked=0.2)], "region_cut_off", "blanked out"),
    "at the edge": ([bulbs(inside=False, face_removed=True)], "region_cut_off", "edge of the scan"),
    "small": ([region(noise=0.25), bulbs(8, 8)], "small_volume", "under 20"),
    "disputed": ([bulbs(disagreement=0.24)], "uncertain", "disagree (0.24)"),
    "widely disputed": ([bulbs(disagreement=0.25)], "uncertain not_measurable", "widely"),
    "widely disputed, but small": ([bulbs(8, 8, disagreement=0.5)], "small_volume uncertain", ""),
    "no left, disputed speck": ([bulbs(0, 2.6, disagreement=0.6)], "not_measurable uncertain", "about the little"),
    "not calibrated": ([bulbs(disagreement=0.9, calibrated=False)], "uncertain", "disagree (0.90)"),
    "not calibrated, no left": ([no_left(disagreement=0.9, calibrated=False)], "uncertain left_missing", ""),
    "not calibrated, nearly found": ([no_left(nearly_mm3=3, calibrated=False)], "not_measurable", "do see"),
    "no left": ([vote(T2w=0.7), voxels(coronal=2.2), region(), no_left()], "coarse_resolution left_missing", ""),
    "no right, bright fluid": ([vote(T2w=0.6, PD=0.4), Fluid(1.5), bulbs(right=0)], "right_missing", ""),
    "none, by the user's rule": ([vote(tail=2, by_tail=True), bulbs(0, 0)], "small_volume no_bulb", ""),
    "none in a refused scan": ([vote(T2w=0, T1w=1), bulbs(0, 0)], "not_t2", ""),
    "no left in a refused scan": ([vote(T2w=0, T1w=1), no_left()], "not_t2", ""),
    "a speck on one side": ([bulbs(right=2.9)], "uncertain", "only a speck was found on the right"),
    "more than a speck": ([bulbs(right=3)], "", ""),
    "nothing but a speck": ([bulbs(0.1, 0)], "small_volume right_missing uncertain", "speck was found on the left"),
    "little in T1w": ([bulbs(9, 30, contrast="T1w")], "not_measurable", "cannot show that: in a T1w"),
}
# Each is good enough to measure two bulbs, but not to say that one is missing.
DOUBTS = {
    "no votes": ([vote(tail=1.3)], {}, "not look clearly T2w"),
    "lost, but stated": ([vote(stated="T2w", T2w=0.3, PD=0.7), Fluid(2)], {}, "not look clearly T2w"),
    "lost, bright fluid": ([vote(T2w=0.3, PD=0.7), Fluid(2)], {}, "only the fluid"),
    "dim fluid": ([vote(T2w=0.6, PD=0.4), Fluid(1.49)], {}, "not look clearly T2w"),
    "slices": ([voxels(axial=1.5)], {}, "limit 1.2 mm"),
    "noise": ([region(noise=0.19)], {}, "too noisy"),
    "blur": ([region(sharp=0.31)], {}, "too blurred"),
    "interpolated": ([seeming("coronal", 2.7)], {}, "thick coronal"),
    "defaced": ([region(face_removed=True)], {}, "was removed"),
    "given centre": ([region(given=True, darkest=0.7)], {}, "skull base"),
    "edge": ([], {"inside": False}, "edge of the scan"),
    "disputed": ([], {"disagreement": 0.1}, "about the other bulb"),
    "nearly found": ([], {"nearly_mm3": 3}, "do see a bulb"),
}


def verdict_on(evidence, rules=RULES):
    verdict = Verdict()
    for each in evidence:
        verdict = judge(verdict, each, rules=rules)
    return verdict


@pytest.mark.parametrize("row", TABLE)
def test_the_verdict(row):
    evidence, flags, words = TABLE[row]
    verdict = verdict_on(evidence)
    assert set(verdict.flags) == set(flags.split()) and words in " ".join(verdict.flags.values())


@pytest.mark.parametrize("left_mm3", [0, 2.9])
@pytest.mark.parametrize("row", DOUBTS)
def test_a_doubt_allows_a_volume_but_no_absence(row, left_mm3):
    evidence, changes, words = DOUBTS[row]
    assert not verdict_on([*evidence, bulbs(**changes)]).refused
    flags = verdict_on([*evidence, bulbs(left_mm3, **changes)]).flags
    assert words in flags["not_measurable"] and "left_missing" not in flags


@pytest.mark.parametrize("name", RULES)
def test_each_rule_decides_some_row(name):
    others = {other: rule for other, rule in RULES.items() if other != name}
    rows = [row[0] for row in TABLE.values()] + [[*row[0], no_left(**row[1])] for row in DOUBTS.values()]
    assert any(verdict_on(row, others).flags != verdict_on(row).flags for row in rows)


@pytest.mark.parametrize(
    ("winner", "stated", "asked"), [("PD", None, True), ("T1w", None, False), ("T1w", "T2w", True)]
)
def test_the_fluid_cannot_outweigh_a_vote_for_t1w_without_metadata(winner, stated, asked):
    assert vote(stated=stated, T2w=0.2, **{winner: 0.8}).close == asked


def test_a_doubt_that_two_rules_raise_is_given_once():
    flags = verdict_on([vote(stated="T2w", T2w=0.3, PD=0.7), Fluid(1.3), no_left()]).flags
    assert flags["not_measurable"].count("does not look clearly T2w") == 1


def test_only_a_rule_that_refuses_raises_a_refusing_flag():
    for rule in (rule for rule in RULES.values() if rule.action in (FLAG, REFUSE) and rule.flag != WRONG_CONTRAST):
        assert rule.flag in FLAGS and (rule.flag in REFUSING_FLAGS) == (rule.action is REFUSE)


def test_another_steps_flag_is_kept_and_casts_doubt():
    earlier = Verdict({"uncertain": "no clear midline"})
    assert judge(earlier, bulbs(disagreement=0.1)).flags == {
        "uncertain": "no clear midline; the networks disagree (0.10)"
    }
    assert "no clear midline" in judge(earlier, no_left()).flags["not_measurable"]
    assert earlier == Verdict({"uncertain": "no clear midline"})
