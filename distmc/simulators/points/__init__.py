"""Point sets in the open unit cube. Published seeds depend on their every bit."""
