"""`methods.md`: a paragraph for a paper, which says only what the case folders record."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...checks.flags import REFUSALS
from ...system.own_files import OwnFiles
from ..layout import METHODS_FILE
from ..ratings.statement import MARKDOWN, agreement_sentences
from ..records import Record, structures_of
from ..reviews.outcome import Outcome
from .protocol import ADVICE, protocol_of

REFERENCES = (
    "Estrada S, et al. Automated olfactory bulb segmentation on high resolutional T2-weighted MRI. "
    "NeuroImage 2021. doi:10.1016/j.neuroimage.2021.118464",
    "Cardoso MJ, et al. MONAI: An open-source framework for deep learning in healthcare. 2022. arXiv:2211.02701",
    "Saglam M, et al. Is there an association between olfactory bulb volume and the Keros type of fossa olfactoria? "
    "J Craniofac Surg 2014;25:1273. doi:10.1097/SCS.0000000000000579",
)
STARTERS = ("starter", "starter-t1w")


def write_methods(folder: Path, outcomes: Sequence[Outcome]) -> None:
    if not outcomes:
        return
    records = [outcome.record for outcome in outcomes]
    of_bulbs = not any(map(structures_of, records))
    references = REFERENCES if of_bulbs else REFERENCES[1:2]
    sentences = [_tool(records), *_weights(records), *_settings(records), *_counts(outcomes)]
    sentences += agreement_sentences(folder, outcomes)
    if of_bulbs:
        sentences.append(protocol_of(records[0]["weights"]["name"], "[3]"))
    listed = [f"{number}. {reference}" for number, reference in enumerate(references, 1)]
    listed += ["", f"Not for the paper: {ADVICE}"] * of_bulbs
    OwnFiles(folder).write(folder / METHODS_FILE, "\n".join(["# Methods", "", " ".join(sentences), "", *listed, ""]))


def _tool(records: Sequence[Record]) -> str:
    ours, monai = (" and ".join(sorted({r["versions"][name] for r in records})) for name in ("olfbulb", "monai"))
    if any(map(structures_of, records)):
        return f"The structures were segmented automatically with olfbulb {ours}, which is built on MONAI {monai} [1]."
    return (
        f"The olfactory bulbs were segmented automatically with olfbulb {ours}, "
        f"which implements the method of Estrada et al. [1] in MONAI {monai} [2]."
    )


def _weights(records: Sequence[Record]) -> Iterator[str]:
    name, sha256 = records[0]["weights"]["name"], records[0]["weights"]["sha256"]
    about: Record = next((record["weights_about"] for record in records if "weights_about" in record), {})
    yield f'We used the network weights "{_plain(name)}" (SHA-256 {sha256[:12]}).'
    if name in STARTERS:
        yield (
            "These weights were trained on simulated images only and have not been validated against human raters, "
            "so the accuracy reported by Estrada et al. does not apply to them."
        )
    elif about.get("notice"):
        if about.get("start"):
            yield f'They were fine-tuned from the weights "{_plain(about["start"])}".'
        yield _plain(about["notice"])


def _settings(records: Sequence[Record]) -> Iterator[str]:
    """A setting that only some scans had comes with their number."""
    used = Counter(phrase for record in records for phrase in _phrases(record))
    if used:
        parts = [text if n == len(records) else f"{text} ({_count(n, 'scan')})" for text, n in used.items()]
        yield f"The settings were: {'; '.join(parts)}."
    spacings = {round(mm, 2) for record in records for mm in record.get("scan", {}).get("working_spacing_mm", ())}
    if spacings:
        size = f"{min(spacings):g}" + f" to {max(spacings):g}" * (len(spacings) > 1)
        yield f"Automatic volumes were counted on a grid of {size} mm voxels."


def _phrases(record: Record) -> Iterator[str]:
    settings = record["settings"]
    if settings.get("threshold") is not None:
        yield f"probability threshold {settings['threshold']:g}"
    yield f"only fold {settings['fold']} of the ensemble" if settings.get("fold") else "the whole ensemble"
    if settings.get("native"):
        yield "segmentation at the scan's own resolution"
    if settings.get("exhaustive"):
        yield "every network run on every slice"
    if settings.get("centre"):
        yield "the centre of the region given by hand"


def _counts(outcomes: Sequence[Outcome]) -> Iterator[str]:
    failed = sum(each.record["status"] != "ok" for each in outcomes)
    yield f"Of {_count(len(outcomes), 'scan')}, {len(outcomes) - failed} could be measured automatically."
    if forced := sum(each.measured and bool(REFUSALS & set(each.record["flags"])) for each in outcomes):
        yield f"The volumes include {_count(forced, 'scan')} that the software judged unfit for measurement."
    kinds = Counter("rejected" if each.decision == "reject" else each.approval for each in outcomes)
    if reviewed := len(outcomes) - kinds[""]:
        yield (
            f"We reviewed {_count(reviewed, 'scan')} by eye, and accepted {kinds['accepted']} unchanged, "
            f"corrected {kinds['corrected']} by hand and rejected {kinds['rejected']}."
        )
        yield f"This left volumes for {_count(sum(each.measured for each in outcomes), 'scan')}."
    else:
        yield "No visual review of the masks was recorded."


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _plain(text: str) -> str:
    return text.translate(MARKDOWN)
