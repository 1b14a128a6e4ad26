"""On PYTHONPATH, this hides the extras' libraries, as in a plain install. MONAI would spend seconds importing them."""

import atexit
import gc
import sys

sys.modules.update(dict.fromkeys(("cupy", "matplotlib", "monai.deploy", "pandas")))
# So short a process would spend an eighth of its time walking the libraries' objects.
gc.set_threshold(500_000)
atexit.register(gc.freeze)
