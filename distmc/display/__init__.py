"""Showing a run: the progress bar, the report and the dashboard. It reads results only."""
