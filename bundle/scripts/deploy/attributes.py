"""Check an attribute that the outputs copy from the study. Anonymisers write placeholders that DICOM forbids."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from pydicom import DataElement, Dataset, Sequence, config
from pydicom.datadict import dictionary_VM, dictionary_VR
from pydicom.multival import MultiValue
from pydicom.valuerep import STR_VR, TM, format_number_as_ds, validate_value

ENUMERATED: dict[str, set[str]] = {
    "PatientSex": {"M", "F", "O"},
    "PatientIdentityRemoved": {"YES", "NO"},
    "QualityControlSubject": {"YES", "NO"},
    "LossyImageCompression": {"00", "01"},
}
SEXES = {"MALE": "M", "FEMALE": "F", "OTHER": "O"}
FREE_TEXT = ("LT", "ST", "UT")


def checked(element: DataElement) -> tuple[DataElement | None, bool]:
    """A valid copy, or None if it is empty or beyond repair; and whether it was valid as it stood.

    Only the spelling is repaired. A long identifier is never cut, since its start may be another patient's.
    """
    if element.is_empty:
        return None, True
    vr = dictionary_VR(element.tag)
    if vr == "SQ":
        return _checked_sequence(element)
    values = list(element.value) if isinstance(element.value, MultiValue | list) else [element.value]
    if vr in STR_VR:
        if any(isinstance(value, bytes) for value in values):
            return None, False
        values = [str(value) for value in values]
    if len(values) == 1 or dictionary_VM(element.tag) != "1":
        with suppress(ValueError, TypeError):
            valid = [_valid(element.keyword, vr, value) for value in values]
            return DataElement(element.tag, vr, valid if len(valid) > 1 else valid[0]), valid == values
    return None, False


def _checked_sequence(element: DataElement) -> tuple[DataElement | None, bool]:
    """All or nothing, because an item's attributes need each other."""
    if not isinstance(element.value, Sequence):
        return None, False
    items, intact = [], True
    for item in element.value:
        inner = [checked(child) for child in item if child.keyword]
        if not inner or any(child is None for child, _ in inner):
            return None, False
        items.append(Dataset({child.tag: child for child, _ in inner if child is not None}))
        intact &= all(valid for _, valid in inner)
    return DataElement(element.tag, "SQ", items), intact


def _valid(keyword: str, vr: str, value: Any) -> Any:
    """The value as DICOM spells it. Raises ValueError if there is no such spelling."""
    if vr == "DA":
        value = re.sub(r"^(\d{4})[-./](\d\d)[-./](\d\d)$", r"\1\2\3", value)
        if datetime.strptime(value, "%Y%m%d").year < 1000:
            raise ValueError(value)
    elif vr == "DT":
        _valid(keyword, "DA", value[:8] if len(value) >= 8 else f"{value}0101"[:8])
    elif vr == "TM":
        TM(value := value.replace(":", ""))
    elif vr == "AS":
        value = value.upper().zfill(4) if value[:1].isdigit() else value
    elif vr == "DS" and len(value) > 16:
        value = format_number_as_ds(float(value))
    elif keyword == "PatientSex":
        value = SEXES.get(value.upper(), value.upper())
    elif vr == "PN" and any(group.count("^") > 4 for group in value.split("=")):
        raise ValueError(value)
    validate_value(vr, value, config.RAISE)
    control = vr in STR_VR and re.search(r"[\x00-\x08\x0e-\x1f]" if vr in FREE_TEXT else r"[\x00-\x1f]", value)
    if control or value not in ENUMERATED.get(keyword, [value]):
        raise ValueError(value)
    return value
