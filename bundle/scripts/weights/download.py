"""Download the published checkpoints and install them as a weight set."""

from __future__ import annotations

import logging
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

import requests
from tqdm import tqdm

from ..atomic import replacing
from ..errors import OlfbulbError, UsageError
from ..paths import cache_dir, published_weights
from .published import CHECKPOINTS, COMMIT, LFS_POINTER, REPOSITORY, Checkpoint, import_checkpoints
from .store import load_weights, save_weights

# This address redirects to the file itself, whether git or Git LFS stores it.
BASE_URL = f"{REPOSITORY}/raw/{COMMIT}"
ATTEMPTS = 4
TIMEOUT_S = 30
LARGEST_BYTES = 100_000_000
INSTEAD = f"Or clone {REPOSITORY} where there is a network, and run `olfbulb weights import DIR` on the clone."

logger = logging.getLogger(__name__)


class DownloadError(OlfbulbError):
    pass


def fetch(base_url: str = BASE_URL, checkpoints: Sequence[Checkpoint] = (), pause_s: float = 1.0) -> Path:
    """Install the published set and return its path. Files that arrived whole are not downloaded again."""
    if _installed():
        logger.info("the published weights are already installed")
        return published_weights()
    folder = cache_dir() / "downloads"
    for checkpoint in tqdm(checkpoints or CHECKPOINTS, desc="checkpoints", unit="file"):
        path = folder / checkpoint.path
        if not path.is_file() or checkpoint.fault(path.read_bytes()):
            content = _download(f"{base_url.rstrip('/')}/{checkpoint.path}", checkpoint, pause_s)
            with replacing(path) as temporary:
                temporary.write_bytes(content)
    save_weights(import_checkpoints(folder, checkpoints=checkpoints), published_weights())
    shutil.rmtree(folder)
    return published_weights()


def _installed() -> bool:
    try:
        return load_weights("published").about.name == "published"
    except UsageError:
        return False


def _download(url: str, checkpoint: Checkpoint, pause_s: float) -> bytes:
    for attempt in range(1, ATTEMPTS + 1):
        final = attempt == ATTEMPTS
        try:
            content = _get(url)
        except requests.HTTPError as error:
            assert error.response is not None
            status = error.response.status_code
            problem = f"the server answered {status} {error.response.reason}"
            final |= status < 500 and status not in (408, 429)
        except requests.exceptions.ChunkedEncodingError:
            problem = "the connection was cut"
        except (requests.ConnectionError, requests.Timeout):
            problem = "the server cannot be reached; this machine seems to be offline"
        except requests.RequestException as error:
            problem, final = str(error), True
        else:
            if (fault := checkpoint.fault(content)) is None:
                return content
            problem = fault
            final |= content.startswith(LFS_POINTER)
        if final:
            break
        logger.warning("%s: %s; trying again", Path(url).name, problem)
        time.sleep(pause_s * 2 ** (attempt - 1))
    raise DownloadError(f"{url}: {problem}. Try again later. {INSTEAD}")


def _get(url: str) -> bytes:
    with requests.get(url, stream=True, timeout=TIMEOUT_S) as response:
        response.raise_for_status()
        content = bytearray()
        total = int(response.headers.get("Content-Length", 0)) or None
        with tqdm(total=total, unit="B", unit_scale=True, leave=False, disable=None) as progress:
            for chunk in response.iter_content(2**16):
                content += chunk
                progress.update(len(chunk))
                if len(content) > LARGEST_BYTES:
                    break
        return bytes(content)
