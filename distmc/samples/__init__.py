"""What a sample is: its seed, its shape, and the exact sums and diagnostics of many."""
