"""Arms that share a budget: whom to act on, a bound, and simulation."""
