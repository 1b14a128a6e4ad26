"""From evidence to a verdict, by the rules of docs/measurability.md. Nothing here sees an image."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Generic, TypeVar

from .contrast import CONTRASTS
from .evidence import SPECK_MM3, SURE_SHARE, Bulbs, Evidence, Fluid, Region, Vote, Voxels
from .flags import causes

# A protocol's 1.2 mm is often 1.21 in the header.
THICKNESS_TOLERANCE = 1.03
# How many times brighter than brain the fluid must be, if T2w lost the vote or won it narrowly.
BRIGHT_FLUID, FAINT_FLUID = 1.5, 1.18
# For interpolated slices the thickness is rough, so its limits lie above the stated ones, and need this `stretch` too.
THICKEST_SEEMING_MM = {"sagittal": 1.9, "coronal": 3.4, "axial": 2.0}
THICKEST_SEEMING_FOR_ABSENCE_MM = {"sagittal": 1.6, "coronal": 2.6, "axial": 1.6}
LEAST_STRETCH = 1.7
# Interpolation along an oblique axis hides some stretch. Less is enough if the grain across the slices is under
# this, and under this share of the largest.
SMOOTH_GRAIN, SMOOTH_SHARE, SMOOTH_STRETCH = 0.3, 0.6, 1.35
DARKEST_SKULL_BASE = 0.6
# This many times the cut-off for `uncertain` leaves no number worth giving.
HOPELESS_DISAGREEMENT = 3.0
WRONG_CONTRAST = "{e.flag}"

E = TypeVar("E")
Action = Enum("Action", "MEASURE NEVER_ABSENT FLAG REFUSE")
MEASURE, NEVER_ABSENT, FLAG, REFUSE = Action


@dataclass(frozen=True)
class Verdict:
    """`doubts` say why a bulb could be missed, so that none may be called absent."""

    flags: dict[str, str] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @property
    def refused(self) -> bool:
        return bool(causes(self.flags))

    def after(self, action: Action, flag: str, reason: str) -> "Verdict":
        """FLAG and REFUSE raise the flag, and its reasons add up. MEASURE takes it back."""
        if action is NEVER_ABSENT:
            return replace(self, doubts=tuple(dict.fromkeys([*self.doubts, reason])))
        if action is MEASURE:
            return replace(self, flags={other: why for other, why in self.flags.items() if other != flag})
        return replace(self, flags={**self.flags, flag: "; ".join(filter(None, [self.flags.get(flag), reason]))})


@dataclass(frozen=True)
class Rule(Generic[E]):
    """From its evidence `e` and the verdict so far `v`, `reasons` gives one or several, or nothing if all is well."""

    about: type[E]
    action: Action
    flag: str
    reasons: Callable[[E, Verdict], Any]


# fmt: off
RULES: dict[str, Rule[Any]] = {
    "coarse voxels": Rule(Voxels, FLAG, "coarse_resolution", lambda e, v:
        e.spacing_mm > e.coarsest_mm + 1e-3 and f"voxels of {e.spacing_mm:.2f} mm exceed {e.coarsest_mm:g} mm"),

    # Contrast
    "stated otherwise": Rule(Vote, REFUSE, WRONG_CONTRAST, lambda e, v: e.denied and _stated(e)),
    "looks otherwise": Rule(Vote, REFUSE, WRONG_CONTRAST, lambda e, v:
        e.lost_widely
        and _wrong(e, f"it looks {e.seen}" + (f", though its metadata say {e.stated}" if e.stated else ""), e.seen)),
    "may be otherwise": Rule(Vote, FLAG, "uncertain", lambda e, v:
        e.lost and not e.lost_widely and not e.stated
        and f"it may be {e.seen}, and the weights are for {e.wanted} scans"),
    "contrast agent": Rule(Vote, FLAG, "uncertain", lambda e, v:
        e.stated == "T1w+contrast" and not (e.denied or e.lost_widely)
        and "a contrast agent was given, which the weights have not seen"),
    "no bright tail": Rule(Vote, REFUSE, WRONG_CONTRAST, lambda e, v:
        e.bright_tail is not None and e.bright_tail < e.least_bright_tail
        and _wrong(e, f"fluid is not clearly brighter than brain (bright tail {e.bright_tail:.2f})")),
    "unclear vote": Rule(Vote, NEVER_ABSENT, "", lambda e, v:
        not e.by_tail and e.share < SURE_SHARE and (not e.close or (e.lost and e.stated))
        and f"it does not look clearly {e.wanted}"),
    "dim fluid": Rule(Fluid, NEVER_ABSENT, "", lambda e, v:
        e.over_brain < BRIGHT_FLUID and "it does not look clearly T2w"),
    "dark fluid": Rule(Fluid, REFUSE, "not_t2", lambda e, v:
        e.over_brain < FAINT_FLUID and "not_t2" not in v.flags
        and "the weights are for T2w scans, but the fluid around the bulbs is not bright"),
    "only the fluid": Rule(Fluid, FLAG, "uncertain", lambda e, v:
        _rescued(e, v) and "only the fluid around the bulbs looks T2w"),
    "bright fluid": Rule(Fluid, MEASURE, "not_t2", lambda e, v: _rescued(e, v) and "the fluid outweighs a close vote"),

    # Slices, noise and blur
    "thick slices": Rule(Voxels, REFUSE, "not_measurable", lambda e, v: _too_thick(e, e.thickest_mm)),
    "thick for absence": Rule(Voxels, NEVER_ABSENT, "", lambda e, v: _too_thick(e, e.thickest_for_absence_mm)),
    "no region": Rule(Region, REFUSE, "not_measurable", lambda e, v:
        not e.quality and "the region is blanked out, or lies almost wholly outside the scan"),
    "poor image": Rule(Region, REFUSE, "not_measurable", lambda e, v: _faults(e, e.limits, THICKEST_SEEMING_MM)),
    "poor for absence": Rule(Region, NEVER_ABSENT, "", lambda e, v:
        _faults(e, e.limits_for_absence, THICKEST_SEEMING_FOR_ABSENCE_MM)),

    # The region
    "no face": Rule(Region, NEVER_ABSENT, "", lambda e, v:
        e.face_removed and "the face below the region was removed, as by skull stripping or defacing"),
    "no skull base": Rule(Region, NEVER_ABSENT, "", lambda e, v:
        e.centre_given and e.quality and e.quality.darkest > DARKEST_SKULL_BASE
        and "the given centre does not lie on the skull base"),
    "off centre": Rule(Bulbs, FLAG, "uncertain", lambda e, v:
        e.off_centre_mm > e.farthest_mm and f"the bulbs lie {e.off_centre_mm:.0f} mm from the centre"),
    "stripped": Rule(Bulbs, REFUSE, "not_measurable", lambda e, v:
        e.face_removed and e.blanked > e.most_blanked and _cut_off(e)),
    "cut off": Rule(Bulbs, FLAG, "region_cut_off", lambda e, v: _cut_off(e)),
    "cut off for absence": Rule(Bulbs, NEVER_ABSENT, "", lambda e, v: _cut_off(e)),

    # When a bulb is called absent
    "uncertain so far": Rule(Bulbs, NEVER_ABSENT, "", lambda e, v: v.flags.get("uncertain")),
    "other bulb disputed": Rule(Bulbs, NEVER_ABSENT, "", lambda e, v:
        e.calibrated and (len(e.lacking) == 1 or 0 in e.sides_mm3.values()) and e.disagreement > e.most_disagreement
        and f"the networks disagree about {'the other bulb' if len(e.lacking) == 1 else 'the little that they found'}"),
    "nearly found": Rule(Bulbs, NEVER_ABSENT, "", lambda e, v:
        e.nearly_mm3 >= SPECK_MM3 and "some of the networks do see a bulb"),
    "lacking in T1w": Rule(Bulbs, REFUSE, "not_measurable", lambda e, v:
        e.contrast == "T1w" and _unshown(e, v, "in a T1w scan, bulbs cannot always be told from the gyri above them")),
    "lacking in doubt": Rule(Bulbs, REFUSE, "not_measurable", lambda e, v: v.doubts and _unshown(e, v, *v.doubts)),
    "small": Rule(Bulbs, FLAG, "small_volume", lambda e, v:
        e.total_mm3 < e.small_mm3 and not (e.lacking and v.refused) and f"the total is under {e.small_mm3:g} mm³"),
    "none": Rule(Bulbs, FLAG, "no_bulb", lambda e, v: not e.total_mm3 and not v.refused and "no bulb was found"),
    "no left": Rule(Bulbs, FLAG, "left_missing", lambda e, v: _missing(e, v, "left")),
    "no right": Rule(Bulbs, FLAG, "right_missing", lambda e, v: _missing(e, v, "right")),
    "speck": Rule(Bulbs, FLAG, "uncertain", lambda e, v:
        not v.refused
        and [f"only a speck was found on the {side}, where the bulb may be absent"
             for side in e.lacking if e.sides_mm3[side]]),

    # The networks. About small bulbs they disagree widely in good scans too.
    "disputed": Rule(Bulbs, FLAG, "uncertain", lambda e, v:
        e.total_mm3 and e.disagreement > e.most_disagreement and f"the networks disagree ({e.disagreement:.2f})"),
    "hopeless": Rule(Bulbs, REFUSE, "not_measurable", lambda e, v:
        e.calibrated and e.total_mm3 and e.total_mm3 >= e.small_mm3 and not v.refused
        and e.disagreement > HOPELESS_DISAGREEMENT * e.most_disagreement
        and f"the networks disagree ({e.disagreement:.2f}) widely, as when noise or motion hides the bulbs"),
}
# fmt: on


def judge(verdict: Verdict, *evidence: Evidence, rules: Mapping[str, Rule[Any]] = RULES) -> Verdict:
    """The verdict so far, after each rule that is about this evidence, in the table's order."""
    for rule in rules.values():
        for e in (each for each in evidence if isinstance(each, rule.about)):
            found = rule.reasons(e, verdict) or []
            for reason in [found] if isinstance(found, str) else found:
                verdict = verdict.after(rule.action, rule.flag.format(e=e), reason)
    return verdict


def _stated(e: Vote) -> str:
    finding = f"its metadata say that it is {'neither T1w nor T2w' if e.stated == 'other' else e.stated}"
    if e.seen == e.wanted:
        return _wrong(e, f"{finding}, though it looks {e.seen}")
    return _wrong(e, finding, str(e.stated).removesuffix("+contrast"))


def _wrong(e: Vote, finding: str, found: str | None = None) -> str:
    reason = f"the weights are for {e.wanted} scans, but {finding}"
    if e.weights_for and found in CONTRASTS:
        fitting = e.weights_for.get(found)
        reason += f" (use --weights {fitting})" if fitting else f" (no weights fit {found} scans)"
    return reason


def _rescued(e: Fluid, v: Verdict) -> bool:
    return e.over_brain >= BRIGHT_FLUID and "not_t2" in v.flags and "not_measurable" not in v.flags


def _too_thick(e: Voxels, limits_mm: Mapping[str, float]) -> list[str]:
    thick = {way: mm for way, mm in limits_mm.items() if e.thickness_mm[way] > mm * THICKNESS_TOLERANCE}
    return [f"its {way} slices are too thick ({e.thickness_mm[way]:.2g} mm, limit {thick[way]:g} mm)" for way in thick]


def _faults(e: Region, limits: tuple[float, float], thickest_mm: Mapping[str, float]) -> list[str]:
    if (q := e.quality) is None:
        return []
    most_noise, least_sharpness = limits
    faults = [f"the region is too noisy (noise {q.noise:.2f}, limit {most_noise:g})"] * (q.noise > most_noise)
    if q.best_sharpness < least_sharpness:
        return [*faults, f"the region is too blurred (sharpness {q.best_sharpness:.2f}, limit {least_sharpness:g})"]
    smooth = min(SMOOTH_GRAIN, SMOOTH_SHARE * max(q.grain.values(), default=0))
    for way, stretch in q.stretch.items():
        thick = stretch >= LEAST_STRETCH and q.seeming_mm[way] > thickest_mm[way]
        # From front to back the region changes so little that the grain is always low.
        if thick or (way != "coronal" and stretch >= SMOOTH_STRETCH and q.grain.get(way, 1) < smooth):
            faults.append(f"it seems to have been interpolated from thick {way} slices")
    return faults


def _cut_off(e: Bulbs) -> str:
    if e.blanked > e.most_blanked:
        return "part of the region is blanked out, as after skull stripping or defacing"
    return "" if e.inside else "the region reaches the edge of the scan (if the bulbs lie elsewhere, give --centre)"


def _unshown(e: Bulbs, v: Verdict, *doubts: str) -> str:
    found = "little or no bulb was found" + (f" on the {e.lacking[0]}" if len(e.lacking) == 1 else "")
    return f"{found}, but the scan cannot show that: {'; '.join(doubts)}" if e.lacking and not v.refused else ""


def _missing(e: Bulbs, v: Verdict, side: str) -> str:
    return f"no {side} bulb was found" if e.total_mm3 and not e.sides_mm3[side] and not v.refused else ""
