"""How a campaign measures on a stage: its signals, their sizes, the experiments, and its record on disk."""
