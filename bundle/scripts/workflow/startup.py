"""Import MONAI without the optional libraries that it would load only because they are installed."""

import gc
import importlib
import sys

# Together these double the start-up time. Each can still be imported afterwards.
UNUSED_BY_MONAI = ("cupy", "matplotlib", "mlflow", "monai.deploy", "pandas", "scipy.signal")
_lean = False


def import_monai_lean() -> None:
    """For a process that uses none of MONAI's plots, tables, signal filters, MLflow handlers or Deploy SDK."""
    global _lean
    if "monai" in sys.modules:
        return
    _lean = True
    hidden = [name for name in UNUSED_BY_MONAI if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()  # it would walk the libraries' objects again and again, and they all stay
    try:
        importlib.import_module("monai")
    finally:
        gc.freeze()
        gc.enable()
        for name in hidden:
            del sys.modules[name]


def monai_is_lean() -> bool:
    """If so, this process's workers can do without those libraries too."""
    return _lean
