"""Finding the best actions of a decision process, and measuring given ones."""
