"""What the segmentation and the report share. The flags have no standard codes, so theirs are private."""

from typing import Any

from highdicom import UID
from highdicom.coding_schemes import CodingSchemeIdentificationItem
from pydicom.sr.codedict import codes
from pydicom.sr.coding import Code

from ..version import __version__
from ..weights import WeightSet

SCHEME = "99OLFBULB"
SIDES = {"left": codes.SCT.Left, "right": codes.SCT.Right}


def private(value: str, meaning: str) -> Code:
    return Code(value, SCHEME, meaning)


# pydicom's dictionary lacks it. The source is Uberon's SNOMED bridge, for UBERON:0002264.
BULB = Code("279394006", "SCT", "Olfactory bulb")


def weights_text(weights: WeightSet) -> str:
    name = "".join(c if c.isascii() and c.isprintable() and c != "\\" else "_" for c in weights.about.name)
    return f"{name[:45]} ({weights.sha256[:12]})"


def new_series(number: int, description: str) -> dict[str, Any]:
    return {
        "series_instance_uid": UID(),
        "series_number": number,
        "sop_instance_uid": UID(),
        "instance_number": 1,
        "series_description": description,
        "manufacturer": "olfbulb",
        "manufacturer_model_name": "olfbulb",
        "software_versions": __version__,
        "device_serial_number": "0",
        "specific_character_set": "ISO_IR 192",
        "coding_schemes": [CodingSchemeIdentificationItem(SCHEME, "olfbulb", responsible_organization="olfbulb")],
    }
