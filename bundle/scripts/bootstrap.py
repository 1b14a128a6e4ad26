"""Run as a file, this makes the folder that holds it importable as `olfbulb`.

The configs run it before they name a component. A bundle therefore works without being installed, and
a `scripts` package elsewhere on the path cannot shadow it.
"""

import importlib.util
import sys
from pathlib import Path

if "olfbulb" not in sys.modules:
    spec = importlib.util.spec_from_file_location("olfbulb", Path(__file__).with_name("__init__.py"))
    assert spec is not None and spec.loader is not None
    sys.modules["olfbulb"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["olfbulb"])

workflow = importlib.import_module("olfbulb.workflow")
