"""Time that passes: the law at a moment, and the values until a horizon."""
