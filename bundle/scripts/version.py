"""The release's number. `configs/metadata.json`, `deploy/app.yaml` and `CITATION.cff` repeat it."""

__version__ = "0.3.0"
