"""Many networks on one volume: `member` is one of them, and `pruning` decides which slices they see."""
