"""How much to bet, and when to look. A poor choice here costs samples, and never validity."""
