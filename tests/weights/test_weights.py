import copy
import hashlib
import json
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import torch
from olfbulb import UsageError, __version__
from olfbulb.cli import main
from olfbulb.system.paths import published_weights
from olfbulb.weights import WeightSet, load_weights, save_weights
from olfbulb.weights.download import DownloadError, fetch
from olfbulb.weights.published import CHECKPOINTS, COMMIT, LFS_POINTER, export_checkpoints, import_checkpoints
from olfbulb.weights.store import save_compactly


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("OLFBULB_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def starter():
    """The set of 0.1, which fits the published layout exactly."""
    return load_weights("starter-0.1")


@pytest.fixture(scope="module")
def exported(starter, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    export_checkpoints(starter, folder)
    return folder


@pytest.fixture(scope="module")
def listing(exported):
    """The checkpoint list as it would be if these files were the published ones, half by each kind of hash."""

    def hashed(index, checkpoint):
        content = (exported / checkpoint.path).read_bytes()
        if index % 2:
            return replace(checkpoint, sha256=hashlib.sha256(content).hexdigest())
        return replace(checkpoint, git_blob_sha1=hashlib.sha1(f"blob {len(content)}\0".encode() + content).hexdigest())

    return [hashed(*pair) for pair in enumerate(CHECKPOINTS)]


@pytest.fixture
def server(exported):
    """Serves the exported files on the loopback address. `faults` is what the second file meets, in turn."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            path = self.path.lstrip("/")
            httpd.asked.append(path)
            fault = httpd.faults.pop(0) if httpd.faults and path == CHECKPOINTS[1].path else None
            content = (exported / path).read_bytes()
            content = {"wrong": content[:-1] + b"!", "pointer": LFS_POINTER + b".github.com/spec/v1\n"}.get(
                fault, content
            )
            if isinstance(fault, int):
                self.send_error(fault)
                return
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:1000] if fault == "cut" else content)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.asked, httpd.faults, httpd.url = [], [], f"http://127.0.0.1:{httpd.server_port}"
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


def test_the_checkpoint_list_is_the_specified_one(shared):
    specified = json.loads((shared / "published/files.json").read_text())
    keys = ("path", "fold", "view", "git_blob_sha1", "rhineland_copy_sha256")
    assert specified["commit"] == COMMIT
    assert [tuple(vars(c).values()) for c in CHECKPOINTS] == [tuple(f[k] for k in keys) for f in specified["files"]]


@pytest.mark.parametrize("name", ["starter", "starter-t1w"])
def test_a_starter_set_describes_itself(name):
    starter = load_weights(name)
    assert (starter.about.name, starter.about.contrast) == (name, "T1w" if "t1w" in name else "T2w")
    assert ("experimental" in starter.about.notice) == ("t1w" in name) and starter.path.stat().st_size < 10e6
    assert (len(starter.localizers), len(starter.segmenters)) == (3, 12)
    assert starter.about.provenance["data"] == "simulated"
    assert len({str(member.encode1.conv0.weight.tolist()) for member in starter.segmenters.values()}) == 12
    assert all(member.decode3.att_conv.gamma != 0 for member in starter.segmenters.values())


def test_a_compact_set_differs_only_by_the_rounding_of_its_kernels(starter, tmp_path):
    save_compactly(starter, tmp_path / "small.pt")
    small = load_weights(tmp_path / "small.pt")
    assert small.path.stat().st_size < starter.path.stat().st_size / 2 and small.about == starter.about
    torch.testing.assert_close(small.state_dict(), starter.state_dict(), rtol=2**-8, atol=1e-30)
    norms = [weights.segmenters["fold1_axial"].encode1.bn1.state_dict() for weights in (small, starter)]
    torch.testing.assert_close(*norms, rtol=0, atol=0)


def test_export_pads_without_changing_the_function(starter, exported):
    # In float32, rounding can turn a near tie in max pooling, and unpooling then moves a value to another pixel.
    narrow, wide = copy.deepcopy(starter).double(), import_checkpoints(exported, unverified=True).double()
    x = torch.rand(1, 3, 32, 32).double()
    assert wide.about.localizer.kernel == 5 and wide.about.segmenter.channels == 64
    for checkpoint in CHECKPOINTS:
        with torch.no_grad():
            ours, theirs = (weights.get_submodule(checkpoint.key)(x) for weights in (narrow, wide))
        torch.testing.assert_close(theirs, ours, atol=2e-3, rtol=1e-3)


def test_todays_starter_is_exported_with_a_warning(tmp_path, caplog):
    export_checkpoints(load_weights("starter"), tmp_path)
    assert "masks will differ" in caplog.text
    assert all((tmp_path / checkpoint.path).is_file() for checkpoint in CHECKPOINTS)


def test_a_set_that_does_not_fit_is_not_exported(starter, tmp_path):
    finer = WeightSet(replace(starter.about, segmenter=replace(starter.about.segmenter, spacing_mm=0.5)))
    with pytest.raises(UsageError, match="does not fit"):
        export_checkpoints(finer, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_import_refuses_wrong_hashes_and_never_calls_them_published(exported, tmp_path, capsys):
    command = ["weights", "import", str(exported)]
    assert main([*command, "--out", str(tmp_path / "w.pt")]) == 2
    assert CHECKPOINTS[0].path in capsys.readouterr().err
    assert main([*command, "--unverified"]) == 2
    assert main([*command, "--unverified", "--out", str(tmp_path / "w.pt")]) == 0
    assert load_weights(tmp_path / "w.pt").about.name.startswith("unverified-")
    assert load_weights("auto").about.name == "starter"


@pytest.mark.parametrize("command", ["import", "export", "pack"])
def test_a_users_file_in_the_place_of_an_output_is_kept(command, exported, tmp_path, caplog):
    words, name = {
        "import": ([str(exported), "--unverified"], "model.pt"),
        "export": (["starter-0.1"], CHECKPOINTS[0].path),
        "pack": ([], f"olfbulb_v{__version__}.zip"),
    }[command]
    (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    path.write_text("weeks of training")
    assert main(["weights", command, *words, "--out", str(tmp_path)]) == 0
    (kept,) = (tmp_path / "kept_files").rglob("*.*")
    assert kept.read_text() == "weeks of training" and str(kept) in caplog.text and path.stat().st_size > 10**5


def test_import_takes_the_old_serialisation_without_a_prefix(exported, tmp_path):
    for checkpoint in CHECKPOINTS:
        state = torch.load(exported / checkpoint.path, weights_only=True)["model_state_dict"]
        content = {"model_state_dict": {k.removeprefix("module."): v for k, v in state.items()}, "epoch": 40}
        (tmp_path / checkpoint.path).parent.mkdir(parents=True, exist_ok=True)
        torch.save(content, tmp_path / checkpoint.path, _use_new_zipfile_serialization=False)
    old, new = (import_checkpoints(folder, unverified=True) for folder in (tmp_path, exported))
    torch.testing.assert_close(old.segmenters.state_dict(), new.segmenters.state_dict())


def test_fetch_retries_and_auto_then_prefers_the_published_set(server, listing):
    server.faults = ["cut", 503, "wrong"]
    fetch(server.url, listing, pause_s=0)
    assert load_weights("auto").about.name == "published"
    fetch(server.url, listing, pause_s=0)
    assert len(server.asked) == 15 + 3


@pytest.mark.parametrize(
    ("fault", "tries", "cause"),
    [("cut", 4, "cut"), (404, 1, "404"), ("wrong", 4, "hash"), ("pointer", 1, "LFS pointer")],
)
def test_a_failed_fetch_installs_nothing_and_keeps_what_arrived(fault, tries, cause, server, listing):
    for _ in range(2):
        server.faults = [fault] * 4
        with pytest.raises(DownloadError, match=f"{listing[1].path}.*{cause}.*weights import"):
            fetch(server.url, listing, pause_s=0)
    assert server.asked == [listing[0].path] + [listing[1].path] * 2 * tries
    assert [path.name for path in published_weights().parent.rglob("*.*")] == [listing[0].path.split("/")[-1]]


def test_offline_fetch_says_so():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(DownloadError, match="offline.*weights import"):
            fetch(f"http://127.0.0.1:{closed.getsockname()[1]}", pause_s=0)


def test_bad_weight_files_are_named(starter, tmp_path):
    state = starter.state_dict()
    newer = starter.about.to_json().replace('"format_version": 4', '"format_version": 99').encode()
    contents = {
        "format version is 99": {**state, "description": torch.tensor(list(newer), dtype=torch.uint8)},
        "Missing key": dict(list(state.items())[:-1]),
        "not finite": {**state, list(state)[-1]: torch.full((2,), torch.nan)},
        "weights import": {"model_state_dict": {}},
        "more than tensors": {"code": UsageError("x")},
    }
    for cause, content in contents.items():
        torch.save(content, tmp_path / "w.pt")
        with pytest.raises(UsageError, match=f"(?s)w.pt.*{cause}"):
            load_weights(tmp_path / "w.pt")


def test_a_set_of_format_version_1_opens_whole(starter, tmp_path):
    stage = {"channels": 16, "kernel": 3}
    fields = {
        "format_version": 1,
        "name": "old",
        "localizer": {"architecture": "FastSurferCNN", **stage, "spacing_mm": 1.6, "window": None, "folds": 1},
        "segmenter": {"architecture": "AttFastSurferCNN", **stage, "spacing_mm": 0.8, "window": 32, "folds": 4},
        **{"crop": 96, "threshold": 0.45, "notice": "", "provenance": {"data": "simulated"}},
    }
    description = torch.tensor(list(json.dumps(fields).encode()), dtype=torch.uint8)
    torch.save({**starter.state_dict(), "description": description}, tmp_path / "old.pt")
    old = load_weights(tmp_path / "old.pt")
    assert (old.about.threshold, old.about.of_bulbs, old.about.centred, old.about.mirrored) == (
        0.45,
        True,
        False,
        False,
    )
    torch.testing.assert_close(old.segmenters.state_dict(), starter.segmenters.state_dict())


def test_the_hash_does_not_depend_on_the_file_name(starter, tmp_path):
    save_weights(starter, tmp_path / "other name.pt")
    assert load_weights(tmp_path / "other name.pt").sha256 == starter.sha256
