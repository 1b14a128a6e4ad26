"""From labelled scans to batches: splitting the subjects, preparing the volumes, cutting and augmenting windows."""
