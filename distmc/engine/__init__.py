"""Evaluating samples: the coordinator, the cluster, the simulator's process, the checkpoint."""
