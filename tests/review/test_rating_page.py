"""What a rater relies on: locks, taking back, history, the lightbox, islands and the scan's own detail."""

import io

import nibabel as nib
import numpy as np
import pytest
from browsing import click_voxel, needs_chromium, opened, paint_above, press, saved
from helpers import table
from olfbulb.conform.orientation import to_las
from olfbulb.geometry import Grid
from olfbulb.study.cases.case import Case
from olfbulb.study.records import read_result, write_result
from olfbulb.study.reviews.masks import read_labels, save_volume
from olfbulb.writing.nifti import nifti
from PIL import Image
from playwright.sync_api import expect
from reviewing import reviewed, serving

pytestmark = needs_chromium


def mask_of(case, name="corrected_labels"):
    return to_las(read_labels(case / f"{name}.nii.gz"))


def pixels_of(page, view):
    page.wait_for_function("() => !viewer.waiting")
    shot = page.screenshot(clip=page.locator(f"#{view}").bounding_box())
    return np.array(Image.open(io.BytesIO(shot)).convert("RGB")).astype(int)


def test_a_decided_case_is_locked_and_u_takes_the_decision_back(out, tab):
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "oblique")
        page.click("#headings th:first-child")
        paint_above(page, "1", 2)
        press(page, "a")
        opened(page, "thick")
        page.click("#coronal", position={"x": 60, "y": 60})  # the brush has not come along
        press(page, "r", "k")
        opened(page, "oblique")
        saved(page)
        before = reviewed(out)
        assert [(row["decision"], row["source"]) for row in before.values()] == [
            ("accept", "corrected"),
            ("reject", "automatic"),
        ]

        press(page, "1", "Space", "Control+z", "5", "Space", "c", "r")
        page.click("#coronal", position={"x": 60, "y": 60})
        expect(page.locator("#alerts")).to_contain_text("oblique is locked")
        saved(page)
        assert reviewed(out) == before

        page.reload()
        opened(page, "oblique")
        press(page, "u")
        opened(page, "thick")
        saved(page)
        assert [row["decision"] for row in reviewed(out).values()] == ["accept", ""]
        page.fill("#filter", "undecided")
        press(page, "Enter", "u")
        opened(page, "oblique")
        saved(page)
        assert [row["decision"] for row in reviewed(out).values()] == ["", ""]


def test_undo_and_every_earlier_state_outlive_a_reload(out, tab):
    case = out / "oblique"
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "oblique")
        paint_above(page, "1", 2)
        press(page, "n", "o", "k", "Enter", "a")
        opened(page, "thick")
        saved(page)
        accepted, row = mask_of(case).array, reviewed(out)["oblique"]
        page.click("tr.case:has-text('oblique')")
        press(page, "e")
        paint_above(page, "1", 5)
        saved(page)
        longer = mask_of(case).array
        assert (longer != accepted).sum() == 3 and reviewed(out)["oblique"]["decision"] == ""
        page.click("#discard")
        saved(page)

        page = tab(address, guard.token, "oblique")
        press(page, "Control+z")
        saved(page)
        np.testing.assert_array_equal(mask_of(case).array, longer)
        press(page, "h")
        page.locator("#states tr", has_text="accept").get_by_role("button").click()
        expect(page.locator("#verdict")).to_have_text("Accepted and locked")
        saved(page)
    np.testing.assert_array_equal(mask_of(case).array, accepted)
    assert reviewed(out)["oblique"] == row and row["note"] == "ok"


def test_the_lightbox_shows_every_marked_slice_and_one_click_mends_an_island(out, tab):
    case = out / "oblique"
    automatic, drawn = mask_of(case, "roi_labels"), mask_of(case, "roi_labels")
    i, j, k = np.argwhere(automatic.array == 1).mean(0).round().astype(int)
    drawn.array[i, j + 20 : j + 22, k + 8] = drawn.array[i + 1, j + 22, k + 9] = 1  # far ahead, joined by a corner
    drawn.array[i + 5 : i + 7, j - 1 : j + 1, k + 6] = 2  # on the left, under the right's label
    drawn.array[:, j][automatic.array[:, j] == 1] = 0
    save_volume(case / "corrected_labels.nii.gz", drawn)
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "oblique")
        shown = pixels_of(page, "lightbox")
        boxes = page.evaluate("() => viewer.large.panes().map((p) => [p.slice, p.x, p.y, p.width, p.height])")
        tiles = {own: shown[y : y + height, x : x + width] for own, x, y, width, height in boxes}

        def slices_with(colour):
            return {own for own, tile in tiles.items() if colour(*np.moveaxis(tile, -1, 0)).any()}

        blue, orange = (set(np.nonzero(drawn.array == label)[1].tolist()) for label in (1, 2))
        assert slices_with(lambda r, g, b: (b > r + 90) & (b > g)) == blue
        assert slices_with(lambda r, g, b: (r > g + 70) & (r > b + 90)) == orange
        assert j in slices_with(lambda r, g, b: (g > b + 50) & (r > g) & (r < g + 25))  # the automatic outline
        assert page.text_content("#right_mm3-change") == f"(+{4 * drawn.grid.voxel_mm3:.1f})"

        press(page, "5")
        click_voxel(page, "lightbox", (i, j + 20, k + 8))
        press(page, "6")
        click_voxel(page, "lightbox", (i + 5, j, k + 6))
        saved(page)
        drawn.array[:, j + 20 :] = 0
        drawn.array[i + 5 : i + 7, j - 1 : j + 1, k + 6] = 1
        np.testing.assert_array_equal(mask_of(case).array, drawn.array)
        change_mm3 = float(reviewed(out)["oblique"]["left_mm3"]) - float(table(out)[0]["left_mm3"])
        said = page.text_content("#left_mm3-change").strip("()").replace("−", "-")
        assert float(said) == pytest.approx(change_mm3, abs=0.051)


def test_zoom_and_window_last_and_a_long_name_shows_whole(out, tab):
    name = "sub-0123456_ses-baseline_acq-highresolution_rec-normalised_run-01_T2w"
    (out / "thick").rename(out / name)
    sliders = "() => ['zoom', 'window', 'level'].map(slider)"
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "oblique")
        page.click("#headings th:first-child")
        press(page, "+", "+", "w", "l")
        chosen = page.evaluate(sliders)
        assert chosen == pytest.approx([0.5, 0.92, 0.46])
        press(page, "j")
        opened(page, name)
        press(page, "c", "Escape")
        assert page.evaluate(sliders) == chosen
        page.reload()
        page.wait_for_function("() => viewer.scene")
        assert page.evaluate(sliders) == chosen

        cell = page.locator("tr.case td", has_text=name)
        assert cell.evaluate("(td) => td.scrollWidth <= td.clientWidth")
        heights = "() => [...document.querySelectorAll('tr.case')].reduce((sum, row) => sum + row.offsetHeight, 0)"
        assert page.evaluate(heights) == page.evaluate("() => table.tops.at(-1)")
        assert page.evaluate("() => document.documentElement.scrollHeight <= 720 && document.body.scrollWidth <= 1280")


def test_a_fine_scan_shows_its_own_detail_in_its_own_place(out, tab, tmp_path):
    """Stripes of 0.3 mm, which no 0.8 mm grid can hold, on the subject's left only."""
    grid = Grid.centred((0, 0, 0), (100, 40, 100), (0.3, 0.6, 0.3))
    array = np.full(grid.shape, 100, np.int16)
    array[:50:2] = 400
    nib.save(nifti(array, grid.affine), path := tmp_path / "fine.nii")
    record = read_result(out / "thick")
    given = {"path": str(path), "sha256": Case("fine", path).sha256(), "study": "", "bids_root": None}
    write_result(out / "thick", {**record, "input": given})
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "thick")
        press(page, "g", "o")
        expect(page.locator("#detail")).to_have_text("Scan 0.3 × 0.6 × 0.3 mm")
        row = pixels_of(page, "coronal")[100, :, 0]
        x0, px_per_mm = page.evaluate(
            "() => { const [p] = viewer.large.panes(); const [[a, , , b]] = viewer.scene.grid.affine;"
            "return [p.toScreen(-b / a, 0)[0], p.pxPerMm]; }"
        )
    at = lambda x_mm: row[(x0 - x_mm * px_per_mm).astype(int)]  # noqa: E731
    centres_mm = grid.to_mm([[index, 0, 0] for index in range(100)])[:, 0]
    bright, dark, plain = at(centres_mm[20:40:2]), at(centres_mm[21:41:2]), at(centres_mm[60:80])
    assert bright.min() > dark.max() + 100 and plain.max() < 30
