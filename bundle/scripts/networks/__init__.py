"""The networks. They know tensors, not files or geometry."""

from .fastsurfer import AttFastSurferCNN, FastSurferCNN

__all__ = ["AttFastSurferCNN", "FastSurferCNN"]
