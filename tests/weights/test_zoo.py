import json
import shutil
import zipfile
from dataclasses import replace

import monai
import pytest
import torch
from helpers import BUNDLE, python, save, table, without_extras
from olfbulb import UsageError, __version__
from olfbulb.cli import main
from olfbulb.errors import root_cause
from olfbulb.system.paths import published_weights
from olfbulb.training.loop.checkpoint import read_checkpoint
from olfbulb.weights import WeightSet, load_weights, save_weights

METADATA = BUNDLE / "configs/metadata.json"
FILES = {"meta_file": str(METADATA), "config_file": str(BUNDLE / "configs/inference.json"), "bundle_root": str(BUNDLE)}
REQUIRED = ("LICENSE", "configs/logging.conf", "models/model.pt", "docs/README.md", "docs/data_license.txt")


@pytest.fixture(autouse=True, scope="module")
def other_weights_installed(tmp_path_factory):
    """The bundle's own network must not become whatever `auto` means for this user."""
    about = load_weights("starter").about
    other = WeightSet(replace(about, name="published", segmenter=replace(about.segmenter, folds=1)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLFBULB_CACHE", str(tmp_path_factory.mktemp("cache")))
        save_weights(other, published_weights())
        yield


def test_verify_metadata(shared, tmp_path):
    schema = shutil.copy(shared / "data/meta_schema_20240725.json", tmp_path)
    monai.bundle.verify_metadata(str(METADATA), str(schema))
    metadata = json.loads(METADATA.read_text())
    assert metadata["version"] == __version__ and __version__ in metadata["changelog"]


def test_the_metadata_names_the_dependencies():
    pins = dict(
        line.split("==") for line in (BUNDLE.parent / "constraints.txt").read_text().split("\n") if "==" in line
    )
    metadata = json.loads(METADATA.read_text())
    assert (metadata["monai_version"], metadata["pytorch_version"]) == (pins["monai"], pins["torch"])
    assert metadata["required_packages_version"].keys() <= pins.keys()
    assert {"nibabel", "pytorch-ignite", "scipy", "pillow"} <= metadata["required_packages_version"].keys()


def test_verify_net_in_out(tmp_path):
    monai.bundle.verify_net_in_out("network_def", device="cpu", **FILES)
    wrong = {"_meta_#network_data_format#outputs#pred#num_channels": 2}
    wrong["_meta_#network_data_format#inputs#image#spatial_shape"] = [16, 16, 16]
    with pytest.raises(ValueError, match="channel"):
        monai.bundle.verify_net_in_out("network_def", device="cpu", **FILES, **wrong)


@pytest.mark.parametrize("kind", ["inference", "train"])
def test_check_properties(kind):
    config = str(BUNDLE / f"configs/{kind}.json")
    workflow = monai.bundle.create_workflow(config_file=config, logging_file=False, workflow_type=kind)
    assert workflow.check_properties() == []
    with pytest.raises(RuntimeError) as refused:
        workflow.run()
    assert isinstance(root_cause(refused.value), UsageError)


def test_the_trainer_property_trains_on_labelled_scans(labelled, tmp_path):
    files = [str(BUNDLE / f"configs/{name}.json") for name in ("train", "small")]
    ids = {
        "dataset_dir": str(labelled),
        "output_dir": str(tmp_path),
        "epochs": 1,
        "steps_per_epoch": 2,
        "val_windows": 2,
    }
    workflow = monai.bundle.create_workflow(config_file=files, logging_file=False, workflow_type="train", **ids)
    assert workflow.check_properties() == []
    workflow.trainer.run()
    assert read_checkpoint(tmp_path / "network.pt")["iteration"] == 2


def test_ckpt_export(tmp_path):
    monai.bundle.ckpt_export("network_def", str(tmp_path / "model.ts"), str(BUNDLE / "models/model.pt"), **FILES)
    crop = torch.rand(1, 1, 16, 16, 16)
    with torch.no_grad(), torch.jit.optimized_execution(False):  # optimising takes longer than all the rest
        torch.testing.assert_close(torch.jit.load(tmp_path / "model.ts")(crop), load_weights("starter")(crop))


def unpacked(folder, *words):
    assert main(["weights", "pack", *words, "--out", str(folder)]) == 0
    with zipfile.ZipFile(folder / f"olfbulb_v{__version__}.zip") as archive:
        archive.extractall(folder)
    assert all((folder / "olfbulb" / name).is_file() for name in REQUIRED)
    return folder / "olfbulb"


def test_the_archive_holds_the_bundle_and_loads(tmp_path):
    bundle = unpacked(tmp_path)
    own = {path.relative_to(BUNDLE) for path in BUNDLE.rglob("*") if path.is_file() and path.suffix != ".pyc"}
    assert {path.relative_to(bundle) for path in bundle.rglob("*") if path.is_file()} == own
    for kind in ("train", "inference"):
        network = monai.bundle.load("olfbulb", bundle_dir=tmp_path, workflow_type=kind, device="cpu")
        torch.testing.assert_close(network.state_dict(), load_weights("starter").state_dict())


def test_a_sites_archive_runs_the_sites_weights(sample, tmp_path):
    save_weights(
        load_weights("starter-0.1").described(name="site", threshold=0.4, mirrored=False), tmp_path / "site.pt"
    )
    bundle = unpacked(tmp_path, str(tmp_path / "site.pt"))
    assert monai.bundle.load("olfbulb", bundle_dir=tmp_path, device="cpu").about.threshold == 0.4
    assert (bundle / "docs/README.md").read_text().startswith("# Model card: site")

    words = ["--config_file", bundle / "configs/inference.json", "--input", save(sample, tmp_path / "a.nii")]
    done = python("-m", "monai.bundle", "run", *words, "--output_dir", "out", cwd=tmp_path, env=without_extras())
    assert done.returncode == 0, done.stderr
    (row,) = table(tmp_path / "out")
    assert (row["weights"], float(row["total_mm3"])) == (
        "site",
        pytest.approx((sample.labels > 0).sum() * 0.512, rel=0.25),
    )
