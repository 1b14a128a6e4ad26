"""Run as a file, this makes the folder that holds it importable as `olfbulb`, also in worker processes.

A bundle therefore works without being installed and from any directory, and a `scripts` package elsewhere cannot
shadow it. MONAI tells a config neither where it lies nor how to import its code, so each config ends with these ids:

| Id | Is |
|---|---|
| `callers` | The objects that are reading the config. Only they know its path |
| `bundle_root` | The folder above the config's own, unless the user gives it |
| `bootstrap` | This file, in that folder |
| `olfbulb` | `olfbulb.workflow`, by running this file. A config that was copied elsewhere takes the installed package |
| `save_execute_config` | Off: for `--tracking`, MONAI would write into `output_dir` before `begin` has checked it |
| `bundled_weights`, `network_def` | The bundle's own `model_file`, for MONAI's export and checking tools |

`initialize` uses `@olfbulb`, so all components can be named after it. Those that MONAI's tools build without
`initialize` say `"_requires_": "@olfbulb"`.
"""

import importlib
import sys
from pathlib import Path

if "olfbulb" not in sys.modules:
    # A process that is spawned, as workers are on Windows and macOS, inherits the path but no modules.
    sys.path.insert(0, str(Path(__file__).resolve().with_name("on_path")))

workflow = importlib.import_module("olfbulb.workflow")
