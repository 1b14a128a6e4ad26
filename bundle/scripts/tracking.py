"""Runs in MLflow. MONAI's handler cannot nest runs, and takes over any unfinished run of the same name."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from .errors import UsageError

EXPERIMENT = "olfbulb"
KEY_TAG, PARENT_TAG = "olfbulb.key", "mlflow.parentRunId"


@dataclass(frozen=True)
class Run:
    client: Any
    experiment_id: str
    run_id: str

    def log_params(self, values: Mapping[str, Any]) -> None:
        """MLflow refuses to change a parameter, so a resumed run keeps its first values."""
        known = self.client.get_run(self.run_id).data.params
        for key in values.keys() - known.keys():
            self.client.log_param(self.run_id, key, str(values[key])[:6000])

    def log_metrics(self, values: Mapping[str, float], step: int = 0) -> None:
        for key, value in values.items():
            self.client.log_metric(self.run_id, key, value, step=step)

    def log_files(self, *paths: Path, folder: str | None = None) -> None:
        for path in paths:
            self.client.log_artifact(self.run_id, str(path), folder)


@dataclass(frozen=True)
class Tracker:
    """Logs to `uri`, else to `$MLFLOW_TRACKING_URI`, else to `mlflow.db` in `folder`."""

    folder: Path
    uri: str | None = None

    @contextmanager
    def run(self, name: str, key: str | None = None, parent: Run | None = None) -> Iterator[Run]:
        """A new run, or the one that already has this `key`."""
        self.folder.mkdir(parents=True, exist_ok=True)
        # Processes that start together would both create the tables, the experiment and the run.
        with FileLock(self.folder / ".mlflow.lock"):
            client, experiment_id = (parent.client, parent.experiment_id) if parent else self._connect()
            earlier = client.search_runs([experiment_id], f"tags.`{KEY_TAG}` = '{key}'") if key else []
            tags = {KEY_TAG: key or "", **({PARENT_TAG: parent.run_id} if parent else {})}
            run_id = (earlier[0] if earlier else client.create_run(experiment_id, tags=tags, run_name=name)).info.run_id
        client.update_run(run_id, "RUNNING")
        try:
            yield Run(client, experiment_id, run_id)
        except BaseException as error:
            client.set_terminated(run_id, "FAILED" if isinstance(error, Exception) else "KILLED")
            raise
        client.set_terminated(run_id)

    def _connect(self) -> tuple[Any, str]:
        from mlflow import MlflowClient, MlflowException
        from mlflow.telemetry.client import set_telemetry_client

        # MONAI may have imported MLflow before this package turned its telemetry off. This reads the switch again.
        set_telemetry_client()
        logging.getLogger("mlflow").setLevel(logging.WARNING)
        folder = self.folder.resolve()
        own = "sqlite:///" + str(folder / "mlflow.db").replace("%", "%25").replace("?", "%3F")
        uri = str(self.uri or os.environ.get("MLFLOW_TRACKING_URI") or own)
        try:
            client = MlflowClient(uri)
            if experiment := client.get_experiment_by_name(EXPERIMENT):
                return client, experiment.experiment_id
            artifacts = (folder / "mlruns").as_uri() if uri.startswith("sqlite:") else None
            return client, client.create_experiment(EXPERIMENT, artifacts)
        except MlflowException as error:
            raise UsageError(f"--tracking_uri: MLflow cannot use it: {str(error)[:300]}") from error
