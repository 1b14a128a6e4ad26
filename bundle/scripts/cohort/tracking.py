"""Log a cohort run to MLflow."""

from __future__ import annotations

from dataclasses import dataclass

from ignite.engine import Events

from ..tracking import Tracker
from .evaluator import CohortEvaluator


@dataclass
class TrackingHandler:
    """Logs the run to MLflow: its settings, the cohort's means and the table. No image is sent."""

    tracking_uri: str

    def attach(self, engine: CohortEvaluator) -> None:
        engine.add_event_handler(Events.COMPLETED, self._log)

    def _log(self, engine: CohortEvaluator) -> None:
        runner = engine.runner
        totals = [record["total_mm3"] for record in engine.records if record["status"] == "ok"]
        counts = {"cases": len(engine.records), "failed": len(engine.records) - len(totals)}
        with Tracker(runner.output_dir, self.tracking_uri).run("inference") as run:
            run.log_params({**runner.settings, **{f"weights_{key}": value for key, value in runner.weights.items()}})
            run.log_metrics({**counts, **({"mean_total_mm3": sum(totals) / len(totals)} if totals else {})})
            run.log_files(runner.output_dir / "volumes.csv")
