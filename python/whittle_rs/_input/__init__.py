"""The one door for every array argument: its numbers, its axes and its labels."""
