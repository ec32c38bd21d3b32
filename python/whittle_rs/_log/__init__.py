"""From the rows of a log to counts of moves, and from those to chances."""
