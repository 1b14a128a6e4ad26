"""How long a rater waits in a large cohort. Run it on an idle machine that has Chromium.

python benchmarks/large_review.py CASE_FOLDER [--cases 2000]

Each case is a copy of CASE_FOLDER, which `olfbulb segment` made. Half of them are accepted beforehand.
"""

import argparse
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from olfbulb.study.reviews.edits import current, editing
from playwright.sync_api import Page, sync_playwright

PRESSES, LOOK_S = 20, 1.0
# Resolves with the seconds from a key to the frame after the one that has the next case.
TIMED_KEY = """async (key) => {
  const [before, start] = [session, performance.now()];
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  while (session === before || !session.scene || viewer.scene !== session.scene || viewer.waiting)
    await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return (performance.now() - start) / 1000;
}"""


def copy_cohort(case: Path, count: int, folder: Path) -> None:
    shutil.copytree(case, accepted := folder / ".accepted")
    with editing(accepted, "benchmark", current(accepted).version) as edit:
        edit.decide("accept")
    for number in range(count):
        shutil.copytree(accepted if number >= count // 2 else case, folder / f"sub-{number:04d}_T2w")


def pressed(page: Page, key: str) -> str:
    seconds = []
    for _ in range(PRESSES):
        time.sleep(LOOK_S)
        seconds.append(page.evaluate(TIMED_KEY, key))
    return f"median {statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s"


@contextmanager
def served(folder: Path, *options: str) -> Iterator[str]:
    """The address of `olfbulb review`, while it runs."""
    command = [sys.executable, "-m", "olfbulb", "review", str(folder), "--no-browser", "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield next(line for line in server.stdout if line.startswith("Review: ")).split()[1]
        finally:
            server.kill()


def measure(folder: Path, *options: str) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        start = time.perf_counter()
        with served(folder, *options) as address:
            print(f"  the command gives its address: {time.perf_counter() - start:.2f} s")
            start = time.perf_counter()
            page.goto(address)
            page.wait_for_function("() => viewer.scene && !viewer.waiting")
            print(f"  the page shows the list and the first case: {time.perf_counter() - start:.2f} s")
            print(f"  J shows the next case: {pressed(page, 'j')}")
            print(f"  R rejects and shows the next case: {pressed(page, 'r')}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", type=Path)
    parser.add_argument("--cases", type=int, default=2000)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        copy_cohort(arguments.case, arguments.cases, Path(name))
        print("The review")
        measure(Path(name))
        print("A second rating")
        measure(Path(name), "--rating", "second")
