"""The entry point of the application package. `make map` puts the bundle beside this file."""

import importlib
import runpy
import sys
from pathlib import Path

here = Path(__file__).resolve().parent
bundle = here / "bundle" if (here / "bundle").is_dir() else here.parent / "bundle"
runpy.run_path(str(bundle / "scripts" / "bootstrap.py"))
sys.exit(importlib.import_module("olfbulb.deploy.command").main())
