"""The checkpoint and the samples file. Runs in the caller's process."""
