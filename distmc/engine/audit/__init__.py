"""The audit: check that a sample follows from the seed and its index alone. See docs/audit.md."""
