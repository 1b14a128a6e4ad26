"""Tell the left bulb from the right one."""

from .input_grid import InputGridLabelsd
from .split import LEFT, RIGHT, SplitSidesd

__all__ = ["LEFT", "RIGHT", "InputGridLabelsd", "SplitSidesd"]
