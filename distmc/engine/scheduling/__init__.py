"""Which samples to ask for, and what those that have come show. Runs in the caller's process."""
