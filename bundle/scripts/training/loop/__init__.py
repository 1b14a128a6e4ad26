"""The training of one network: its start, loss, trainer, checkpoint and progress, on one process or several."""
