"""The parts of `Command`: templates, staged files, the running program and its output."""
