"""Renew the manual's pictures, from a simulated cohort. It needs Chromium.

python benchmarks/pictures.py OUT_DIR
"""

import shutil
import sys
from pathlib import Path

from large_review import served
from olfbulb.cli import main as olfbulb
from olfbulb.system.paths import BUNDLE_ROOT
from PIL import Image
from playwright.sync_api import Page, sync_playwright

DOCS, CASES, SHOWN = BUNDLE_ROOT / "docs", 30, "sim-0004_T2w"
SCREEN = {"width": 1366, "height": 768}


def shoot(page: Page, name: str) -> None:
    page.get_by_text(SHOWN, exact=True).first.click()
    page.wait_for_timeout(3000)
    page.screenshot(path=DOCS / name)


def main(out: Path) -> None:
    scans, results = out / "simulated", out / "results"
    olfbulb(["simulate", "--kind", "block", "--count", str(CASES), "--out", str(scans)])
    olfbulb(["segment", str(scans / "images"), "--weights", "starter", "--out", str(results)])
    with Image.open(results / SHOWN / "qc.png") as picture:
        picture.crop((0, 0, picture.width, picture.width * 35 // 96)).save(DOCS / "result.png", optimize=True)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(viewport=SCREEN)
        page.goto((results / "report.html").resolve().as_uri())
        shoot(page, "report.png")
        with served(results) as address:
            page.goto(address)
            shoot(page, "review.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
