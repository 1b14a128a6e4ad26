"""The editor in a real browser, against the real server."""

import io
import json
import re
import subprocess
import sys
from urllib.parse import urlsplit

import nibabel as nib
import numpy as np
import pytest
import requests
from browsing import needs_chromium, paint_above, press, saved
from helpers import table
from olfbulb.cli import main
from olfbulb.pipeline import Pipeline
from olfbulb.study.records import failed_fields, read_result, write_result
from olfbulb.study.reviews import edits
from PIL import Image
from playwright.sync_api import expect
from reviewing import OPTIONS, oblique, reviewed, serving
from scipy import ndimage


def added(case):
    """The RAS positions and the labels of the voxels in which the correction differs."""
    corrected, automatic = (nib.load(case / f"{name}_labels.nii.gz") for name in ("corrected", "roi"))
    np.testing.assert_allclose(corrected.affine, automatic.affine, atol=1e-5)
    differs = corrected.get_fdata() != automatic.get_fdata()
    return nib.affines.apply_affine(corrected.affine, np.argwhere(differs)), corrected.get_fdata()[differs].tolist()


def white_spots(page):
    """The page positions of the white voxels in the coronal view, clear of its letters."""
    box = page.locator("#coronal").bounding_box()
    pixels = np.array(Image.open(io.BytesIO(page.screenshot(clip=box))).convert("RGB")).min(-1)[30:-30, 30:-30] == 255
    spots, count = ndimage.label(pixels)
    return [
        (box["x"] + 30 + x, box["y"] + 30 + y) for y, x in ndimage.center_of_mass(pixels, spots, range(1, count + 1))
    ]


@needs_chromium
@pytest.mark.parametrize(("out", "spacing_mm"), [("starter-0.2", 0.8), ("starter", 0.4)], indirect=["out"])
def test_voxels_painted_on_an_oblique_scan_land_exactly_on_the_subjects_left(out, spacing_mm, tab, sample):
    markers_mm, before = oblique(sample)[1], table(out)
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "oblique")
        page.evaluate("() => session.improve()")
        press(page, "g", "s", *["Shift+L"] * 25, *["w"] * 12)
        box = page.locator("#coronal").bounding_box()
        page.mouse.move(box["x"] + 5, box["y"] + 5)
        roi = nib.load(out / "oblique/roi.nii.gz")
        wanted = round(nib.affines.apply_affine(np.linalg.inv(roi.affine), markers_mm[0])[1])
        for _ in range(abs(slices := wanted - page.evaluate("() => viewer.scene.cursor[1]"))):
            page.mouse.wheel(0, -100 * np.sign(slices).item())
        page.wait_for_function(f"() => viewer.scene.cursor[1] === {wanted} && !viewer.waiting")

        spots = white_spots(page)
        assert len(spots) == 3 and all(x > box["x"] + box["width"] / 2 for x, _ in spots)  # beside the letter L
        page.click("#paint-left")
        for x, y in spots:
            page.mouse.click(x, y)
        page.mouse.click(*spots[0], button="right")
        press(page, "Control+z", "Control+z", "Control+y", "4")
        page.mouse.click(*spots[1])  # the right side's eraser leaves the left alone
        saved(page)
        shown = float(page.text_content("#left_mm3"))

    points_mm, labels = added(out / "oblique")
    assert labels == [1, 1, 1] and np.all(points_mm[:, 0] < -4)
    # Each painted voxel lies wholly inside a marked voxel of the scan.
    along_axes_mm = (points_mm[:, None] - markers_mm) @ roi.affine[:3, :3] / spacing_mm
    assert np.abs(along_axes_mm).max(-1).min(0).max() < (0.8 - spacing_mm) / 2 + 1e-3
    row = reviewed(out)["oblique"]
    assert float(row["left_mm3"]) == pytest.approx(float(before[0]["left_mm3"]) + 3 * spacing_mm**3, abs=2e-3)
    assert (row["source"], row["right_mm3"]) == ("corrected", before[0]["right_mm3"])
    assert shown == pytest.approx(float(row["left_mm3"]), abs=0.051) and table(out) == before


@needs_chromium
def test_a_killed_server_loses_nothing(out, tab):
    words = [sys.executable, "-m", "olfbulb", "review", out, "--no-browser", "--port", "0", "--reviewer", "Ada"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            address, token = re.fullmatch(r"Review: (.*)/\?token=(.*)\n", server.stdout.readline()).groups()
            page = tab(address, token, "oblique")
            paint_above(page, "1", 2)
            press(page, "n", "o", "k", "Enter")
            saved(page)
        finally:
            server.kill()
    review = json.loads((out / "oblique/review.json").read_text())
    assert (review["format_version"], review["reviewer"], review["note"]) == (1, "Ada", "ok")
    assert review["scan"]["sha256"] == read_result(out / "oblique")["input"]["sha256"]
    assert len(added(out / "oblique")[1]) == 2 and reviewed(out)["oblique"]["source"] == "corrected"

    paint_above(page, "1", 5)
    expect(page.locator("#alerts")).to_contain_text("Not saved")
    page.close()
    with serving(out, urlsplit(address).port) as (_, guard):
        page = tab(address, guard.token, "oblique")
        page.wait_for_function("() => !session.unsaved && !localStorage.length")
    assert len(added(out / "oblique")[1]) == 5


@needs_chromium
def test_a_second_tab_must_ask_and_a_failed_save_is_tried_again(out, tab, monkeypatch):
    with serving(out) as (address, guard):
        first, second = (tab(address, guard.token, "oblique") for _ in range(2))
        paint_above(first, "1", 2)
        saved(first)
        paint_above(second, "2", 3)
        expect(second.locator("#alerts")).to_contain_text("changed by another tab")
        theirs = (out / "oblique/corrected_labels.nii.gz").read_bytes()
        assert added(out / "oblique")[1] == [1, 1]
        second.get_by_role("button", name="Save mine over it").click()
        saved(second)
        assert added(out / "oblique")[1] == [2, 2, 2]
        assert [path.read_bytes() for path in (out / "oblique/earlier_corrections").iterdir()] == [theirs]

        second.click("#discard")
        expect(second.locator("#source")).to_have_text("automatic")
        saved(second)
        assert len(list((out / "oblique/earlier_corrections").iterdir())) == 2
        assert second.text_content("#right_mm3") == f"{float(table(out)[0]['right_mm3']):.1f}"

        with monkeypatch.context() as patch:
            patch.setattr(edits, "write_review", lambda *_: (out / "missing/review.json").write_text(""))
            press(second, "r")
            expect(second.locator("#alerts")).to_contain_text("No such file")
        saved(second)
        expect(second.locator("#name")).to_have_text("thick")
    assert (reviewed(out)["oblique"]["decision"], reviewed(out)["oblique"]["total_mm3"]) == ("reject", "")


@needs_chromium
def test_a_clicked_centre_runs_the_case_again_and_is_kept(out, tab, monkeypatch):
    record = read_result(out / "thick")
    record["settings"]["steps"]["FlagResultd"]["small_mm3"] = 500.0
    write_result(out / "thick", {**record, **failed_fields("the <b>region</b> was not found")})
    (out / "thick/roi.nii.gz").unlink()
    with serving(out) as (address, guard):
        page = tab(address, guard.token, "thick")
        expect(page.locator("#notes")).to_contain_text("the <b>region</b> was not found")
        expect(page.locator("#run")).to_be_disabled()
        box = page.locator("#sagittal").bounding_box()
        page.mouse.click(box["x"] + box["width"] / 2 + 16, box["y"] + box["height"] / 2)
        page.click("#run")
        expect(page.locator("#source")).to_have_text("automatic")
    again = read_result(out / "thick")
    x, y, z = again["centre_mm"]
    assert abs(x) < 0.5 and 1.2 < y < 2.8 and abs(z) < 0.5
    assert again["settings"]["fold"] == 1 and "small_volume" in again["flags"]
    assert float(reviewed(out)["thick"]["total_mm3"]) == pytest.approx(record["total_mm3"], rel=0.15)

    centres = []
    monkeypatch.setattr(Pipeline, "__call__", lambda _, data: centres.append(data["centre"]) or 1 / 0)
    main(["segment", record["input"]["path"], "--out", str(out), "--overwrite", *OPTIONS])
    assert centres == [(x, y, z)]


def test_only_the_owner_is_served(out):
    client = requests.Session()
    client.trust_env = False
    with serving(out) as (address, guard):
        owner = {"Authorization": f"Bearer {guard.token}"}
        version = client.post(f"{address}/api/state", json={"case": "thick"}, headers=owner).json()["version"]
        change = {"case": "thick", "version": version, "decision": "reject"}

        def status(headers, **fields):
            return client.post(f"{address}/api/save", json={**change, **fields}, headers=headers).status_code

        assert [client.get(f"{address}/{query}").status_code for query in ("", "?token=é", "?ticket=")] == [403] * 3
        for headers in ({}, {**owner, "Origin": "http://localhost:1"}, {**owner, "Origin": "null"}):
            assert status(headers) == 403
        assert status({**owner, "Host": "other.invalid"}) == 403
        assert (status(owner, case="../out/thick"), status(owner, decision="maybe")) == (422, 400)
        assert client.get(f"{address}/volumes.csv", headers=owner).status_code == 404
        assert not (out / "thick/review.json").exists()

        assert status({**owner, "Host": "localhost:9", "Origin": "http://localhost:9"}) == 200  # as through ssh
        ticket = f"{address}/?ticket={guard.ticket}"
        assert [client.get(ticket).status_code for _ in range(2)] == [200, 403]
