"""The `Arm` class, its one record of data, and what builds it."""
