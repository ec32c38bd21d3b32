"""Seeded structured arms, and an oracle for them. The tests and the benchmarks share both.

`python -m zoo 20000` checks that many arms and prints the counts by family.
"""
