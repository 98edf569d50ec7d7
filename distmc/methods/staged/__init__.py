"""The parts of `TwoStage` and `CLT`, which fix each stage's size before they draw it."""
