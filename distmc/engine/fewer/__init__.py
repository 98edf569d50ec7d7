"""Control variates and multilevel runs, as readers of streams. It runs in the caller."""
