"""Tell an MR image's contrast from how it was acquired. DICOM headers and BIDS sidecars share these rules."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

T2_ECHO_MS, SHORT_ECHO_MS, SPOILED_ECHO_MS = 60, 40, 10
LONG_REPETITION_MS, PD_REPETITION_MS, BALANCED_REPETITION_MS = 900, 1500, 15
# An inversion this short nulls fat (SPAIR, STIR) and leaves fluid bright. One this long nulls fluid.
FAT_INVERSION_MS, FLUID_INVERSION_MS = 350, 1200
BALANCED_FLIP_DEGREES = 35


def _words(pattern: str) -> re.Pattern[str]:
    """Matches whole words of `spelled_out` text, so that `swi` is not found in `Swiss`."""
    return re.compile(rf"(?<![a-z])(?:{pattern})(?![a-z])")


_GLUED = r"(?:ax|sag|cor|tra|iso|cube|fse|tse|hr|[sedv])?"
T2 = _words(rf"{_GLUED}t2(?!\d)|drive|haste|ssfse")
T1 = _words(rf"{_GLUED}t1(?!\d)|(?:me)?mp ?(?:2 )?rage|bravo|(?:ir)?f?spgr|tfl|tfe|vibe")
PD = _words(r"pdw?|proton density")
FLAIR = _words(r"[a-z]*flair[a-z]*|dark ?fluid|da fl")
T2_STAR = _words(rf"{_GLUED}t2 ?(?:\*|star)|[mep]?swip?|e?swan|medic|merge|m ?ffe|ha?emo|venobold|qsm")
GRADIENT = _words(r"gre?|ffe|fl [23]d|flash|mpgr|fe")
BALANCED = _words(r"ciss|ci 3d|fiestac?|true? ?fi(?:sp)?|tfi|s?b ?[ft]fe|(?:b|true)? ?ssfp|balanced|basg|pbsg|b ?sarge")
ECHO_PLANAR = _words(r"(?:[fs]e|dw)?epi|ep [23]d|ep(?:fid|se)|ep b")
NOT_ANATOMY = _words(
    r"dwi[a-z]*|dti[a-z]*|dki|b0(?!\d)|diff|diffusion|adc|trace|bold|f ?mri|p?c?asl|perf|perfusion|tof|angio|mr[av]|mip"
    r"|(?:aa)?(?:head)?scout|locali[sz]er|loc|survey|calibration"
    r"|(?:field|t1|t2|b0|b1) ?map(?:ping)?|fmap|inv[12]|dir(?! ?\d)(?= |$)(?<!phase dir)|dixon.* f$"
)
AGENT = _words(r"gad[a-z]*|gd|km|ce|contrast|post ?(?:con|contrast|gad|gd)|\+ ?c|c ?\+")
NO_AGENT = _words(r"pre[a-z]*|no|non|without|w o|wo|ohne|sans|nativ|native")
NO_VALUE = re.compile(r"(no(ne)?|n/?a|unknown|anonymi[sz]ed|anonymous|removed|native?|[0\W]*)", re.IGNORECASE)

NOT_MAGNITUDE = {"P", "PHASE", "PHASE MAP", "R", "REAL", "I", "IMAGINARY", "F", "FAT"}
OTHER_TYPES = {"ADC", "DIFFUSION", "MOSAIC", "LOCALIZER", "PROJECTION IMAGE", "MIP", "TOF", "FLOW_ENCODED", "SUB"}


class Verdict(NamedTuple):
    """A contrast that is not `sure` rests on a name alone, or on times that several contrasts share."""

    contrast: str | None
    sure: bool = False


@dataclass(frozen=True)
class Acquisition:
    """Times are 0 where unknown.

    Attributes:
        name: the description and the sequence's name, `spelled_out`.
        protocol: counts only where nothing else speaks, because it may name the whole examination.
        kinds: the words of ImageType and AcquisitionContrast.
        technique: the words of ScanningSequence: SE, GR, IR and EP, and BALANCED.
    """

    name: str = ""
    protocol: str = ""
    kinds: Collection[str] = ()
    technique: Collection[str] = ()
    echo_ms: float = 0
    repetition_ms: float = 0
    inversion_ms: float = 0
    flip_degrees: float = 0
    agent: bool = False


def spelled_out(*names: Any) -> str:
    """Names as lower-case words: `Sag3DT2W_bFFE` gives `sag 3d t2 w b ffe`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", " ".join(str(name) for name in names if name)).lower()
    text = re.sub(r"(?<!t)([23]d)(?!rive|ark|ixon|iff)|(?<=\d)(?=[a-z])", lambda found: f" {found[1] or ''} ", text)
    return " ".join(re.sub(r"[^\w*+]|_", " ", text).replace("+", " + ").split())


def words_of(value: Any) -> list[str]:
    """The upper-case values of an attribute that may hold none, one or several."""
    values = [] if value is None else re.split(r"\\", value) if isinstance(value, str) else value
    return [str(word).strip().upper() for word in values if word] if isinstance(values, Collection) else []


def positive(value: Any) -> float:
    """A number above 0, or the largest of several. Anything else is a placeholder, and gives 0."""
    try:
        found = max(map(float, value)) if isinstance(value, Collection) and not isinstance(value, str) else float(value)
    except (TypeError, ValueError):
        return 0.0
    return found if 0 < found < math.inf else 0.0


def technique_of(value: Callable[[str], Any]) -> set[str]:
    """ScanningSequence, filled in from what enhanced files have in its place. `value` gives an attribute."""
    technique = {word for text in words_of(value("ScanningSequence")) for word in text.split("_")}
    for keyword, answer, word in (
        ("EchoPulseSequence", "SPIN", "SE"),
        ("EchoPulseSequence", "GRADIENT", "GR"),
        ("EchoPlanarPulseSequence", "YES", "EP"),
        ("InversionRecovery", "YES", "IR"),
        ("SteadyStatePulseSequence", "FREE_PRECESSION", "BALANCED"),
    ):
        if answer in words_of(value(keyword)):
            technique.add(word)
    return technique | {"EP"} if positive(value("DiffusionBValue")) else technique


def names_an_agent(value: Any) -> bool:
    return not NO_VALUE.fullmatch(str(value or "").strip())


def contrast_of(scan: Acquisition) -> Verdict:
    verdict = _excluded(scan) or _by_times(scan) or _by_name(scan.name, scan.kinds) or _by_name(scan.protocol, ())
    if verdict is None:
        return Verdict(None)
    if verdict.contrast == "T1w":
        if scan.agent or (AGENT.search(scan.name) and not NO_AGENT.search(scan.name)):
            return Verdict("T1w+contrast", verdict.sure)
        if "post" in scan.name.split():  # after the agent, or after a treatment
            return Verdict("T1w+contrast")
    return verdict


def _excluded(scan: Acquisition) -> Verdict | None:
    """What is neither T1w nor T2w, whatever its times."""
    maps = any(re.search(r"MAP$|^[RIP]_(SE|FFE|IR)$|^MIP_", kind) for kind in scan.kinds)
    if maps or (NOT_MAGNITUDE | OTHER_TYPES).intersection(scan.kinds) or "EP" in scan.technique:
        return Verdict("other", True)
    if ECHO_PLANAR.search(scan.name) or NOT_ANATOMY.search(scan.name):
        return Verdict("other")
    if T2_STAR.search(scan.name) or "T2_STAR" in scan.kinds:
        return Verdict("T2*", 0 < scan.echo_ms < T2_ECHO_MS)
    if FLAIR.search(scan.name) or "FLUID_ATTENUATED" in scan.kinds:
        t1 = scan.echo_ms < SHORT_ECHO_MS if scan.echo_ms else T1.search(scan.name)
        return Verdict("T1w" if t1 else "FLAIR", bool(scan.echo_ms))
    return None


def _by_times(scan: Acquisition) -> Verdict | None:
    if not scan.echo_ms or not scan.repetition_ms:
        return None
    gradient = "SE" not in scan.technique and ("GR" in scan.technique or bool(GRADIENT.search(scan.name)))
    if scan.echo_ms >= T2_ECHO_MS:
        return Verdict("T2*", True) if gradient and "GR" in scan.technique else _long_echo(scan)
    if scan.repetition_ms < LONG_REPETITION_MS and ("BALANCED" in scan.technique or BALANCED.search(scan.name)):
        return Verdict("T2w", True)

    t1, t2 = _named_t1_t2(scan.name, scan.kinds)
    inverted = scan.inversion_ms > FAT_INVERSION_MS
    if scan.repetition_ms <= BALANCED_REPETITION_MS:
        steep = scan.flip_degrees >= BALANCED_FLIP_DEGREES
        if not t1 and not inverted and (t2 or steep or BALANCED.search(scan.protocol)):
            return Verdict("T2w")
        return Verdict("T1w", t1 or inverted)
    if scan.echo_ms >= SHORT_ECHO_MS and not gradient:
        return Verdict("T2w" if t2 and not inverted and scan.repetition_ms >= LONG_REPETITION_MS else "other")
    if scan.echo_ms >= SPOILED_ECHO_MS and not t1 and (gradient or (t2 and scan.repetition_ms < LONG_REPETITION_MS)):
        return Verdict("T2*", True)
    if scan.repetition_ms >= PD_REPETITION_MS and not (t1 or inverted or gradient):
        return Verdict("PD", True) if scan.echo_ms > SPOILED_ECHO_MS / 2 else Verdict("T1w")
    if PD.search(scan.name) and not t1:
        return Verdict("PD")
    return Verdict("T1w", t1 or inverted or "SE" in scan.technique)


def _named_t1_t2(name: str, kinds: Collection[str]) -> tuple[bool, bool]:
    """A name with both says neither: one may be a visit's number, or a technique such as Philips' T1FFE."""
    t1, t2 = bool(T1.search(name)) or "T1" in kinds, bool(T2.search(name)) or "T2" in kinds
    return t1 and not t2, t2 and not t1


def _long_echo(scan: Acquisition) -> Verdict:
    # Scanners fill the field also when nothing was inverted, with a time that cannot be or that is not used.
    if not FAT_INVERSION_MS < scan.inversion_ms < scan.repetition_ms:
        return Verdict("T2w", True)
    if "SE" in scan.technique and "IR" not in scan.technique:
        return Verdict("T2w" if scan.inversion_ms < FLUID_INVERSION_MS or T2.search(scan.name) else "FLAIR")
    return Verdict("FLAIR" if scan.inversion_ms >= FLUID_INVERSION_MS else "other", True)


def _by_name(name: str, kinds: Collection[str]) -> Verdict | None:
    """Anonymisers may remove the times."""
    if any(pattern.search(name) for pattern in (FLAIR, T2_STAR, ECHO_PLANAR, NOT_ANATOMY)):
        return Verdict("other")
    if BALANCED.search(name) or "T2" in kinds:
        return Verdict("T2w")
    t1, t2 = _named_t1_t2(name, kinds)
    if t1 or t2:
        return Verdict("T1w" if t1 else "T2*" if GRADIENT.search(name) else "T2w")
    return Verdict("PD") if PD.search(name) else None


def mismatch(contrast: str, present: Collection[str | None]) -> tuple[str, dict[str, str]]:
    """Advice and flags for a subject that has scans of the contrasts `present`, and none of `contrast`."""
    fitting = [
        f"; for the bulbs in its {other} scan, use --weights {weights}"
        for other, weights in (("T2w", "starter"), ("T1w", "starter-t1w"))
        if other in present and other != contrast
    ]
    flag, known = {"T2w": "not_t2", "T1w": "not_t1"}.get(contrast), sorted({kind for kind in present if kind})
    return "".join(fitting), {flag: f"its scans are {', '.join(known)}, not {contrast}"} if flag and known else {}
