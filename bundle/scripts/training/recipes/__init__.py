"""Trainings that take more than an overlay: the starter weights, and the comparison of architectures."""
