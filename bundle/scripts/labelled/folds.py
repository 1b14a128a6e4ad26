"""Split subjects into groups that are alike in sex and age."""

from collections.abc import Sequence

import numpy as np

from ..errors import UsageError
from .case import LabelledCase

# With one fold there is no cross-validation, and one of this many groups validates.
GROUPS_OF_ONE_FOLD = 10


def stratified(cases: Sequence[LabelledCase], groups: int, seed: int) -> dict[str, int]:
    """Each subject's group, from 1. Subjects are ordered by sex and age, and each run of `groups` is dealt out."""
    rng = np.random.default_rng(seed)
    people = list({case.subject: case for case in cases}.values())
    people = [people[index] for index in rng.permutation(len(people))]
    people.sort(key=lambda case: (case.sex, case.age is None, case.age or 0))
    dealt = np.concatenate([rng.permutation(groups) for _ in range(0, len(people), groups)]) + 1
    return {case.subject: int(group) for case, group in zip(people, dealt, strict=False)}


def hold_out(cases: Sequence[LabelledCase], share: float, seed: int) -> tuple[list[LabelledCase], list[LabelledCase]]:
    """The cases to train on, and about `share` of the subjects to test on."""
    if not 0 <= share <= 0.5:
        raise UsageError(f"--test_share must be between 0 and 0.5, got {share!r}")
    if not share:
        return list(cases), []
    group = stratified(cases, min(round(1 / share), len({case.subject for case in cases})), seed)
    return [c for c in cases if group[c.subject] != 1], [c for c in cases if group[c.subject] == 1]


def assign_folds(cases: Sequence[LabelledCase], folds: int, seed: int) -> dict[str, int]:
    """Each subject's fold, from 1: as the data gives it, or stratified."""
    if given := sorted({case.fold for case in cases} - {""}):
        if not all(case.fold for case in cases):
            raise UsageError(f"{next(c for c in cases if not c.fold).scan.path}: has no fold, though other scans do")
        if len(given) != folds and not folds == 1 < len(given):
            raise UsageError(f"the data names the folds {', '.join(given)}, but --folds is {folds}")
        return {case.subject: given.index(case.fold) + 1 for case in cases}
    subjects = len({case.subject for case in cases})
    if subjects < max(folds, 2):
        raise UsageError(
            f"{subjects} subjects are left to train on, and {folds} folds need {max(folds, 2)}; "
            "add scans, or lower --folds or --test_share"
        )
    return stratified(cases, folds if folds > 1 else min(GROUPS_OF_ONE_FOLD, subjects), seed)
