"""Log a training run to MLflow."""

import logging
import os
import uuid
from pathlib import Path
from typing import Any

from filelock import FileLock
from ignite.engine import Engine, Events
from mlflow import MlflowClient
from mlflow.telemetry.client import set_telemetry_client
from monai.handlers import MLFlowHandler

from ..workflow import as_path

EXPERIMENT = "olfbulb"
LOG_EVERY_STEPS = 25

logger = logging.getLogger(__name__)


def mlflow_handler(
    output_dir: str | Path, tracking_uri: str | None, name: str, settings: dict[str, Any]
) -> MLFlowHandler:
    """Logs to `mlflow.db` in `output_dir` unless a URI is given."""
    # MONAI may have imported MLflow before this package turned its telemetry off. This reads the switch again.
    set_telemetry_client()
    folder = as_path(output_dir).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    tracking_uri = os.environ.get("MLFLOW_TRACKING_URI") or tracking_uri or f"sqlite:///{folder / 'mlflow.db'}"
    # Trainers that start together would both create the tables and the experiment.
    with FileLock(folder / ".mlflow.lock"):
        client = MlflowClient(tracking_uri)
        if client.get_experiment_by_name(EXPERIMENT) is None:
            local = tracking_uri.startswith("sqlite:")
            client.create_experiment(EXPERIMENT, (folder / "mlruns").as_uri() if local else None)
    return MLFlowHandler(
        tracking_uri=tracking_uri,
        experiment_name=EXPERIMENT,
        # The handler would log into any unfinished run of the same name.
        run_name=f"{name}_{uuid.uuid4().hex[:6]}",
        experiment_param=settings,
        iteration_log=lambda engine, step: step == 1 or step % LOG_EVERY_STEPS == 0,
        output_transform=lambda output: {"loss": output["loss"].item()},
        epoch_log=False,
        close_on_complete=True,
    )


class ValidationLogger:
    """Adds the evaluator's metrics to the trainer's run, which stays open, and to the log."""

    def __init__(self, tracker: MLFlowHandler, name: str) -> None:
        self.tracker, self.name = tracker, name

    def attach(self, engine: Engine) -> None:
        engine.add_event_handler(Events.COMPLETED, self)

    def __call__(self, engine: Engine) -> None:
        for key, value in engine.state.metrics.items():
            logger.info("%s, epoch %d: %s %.3f", self.name, engine.state.epoch, key, value)
            if run := self.tracker.cur_run:
                self.tracker.client.log_metric(run.info.run_id, key, value, step=engine.state.epoch)
