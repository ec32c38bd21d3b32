"""The relaxation over a finite horizon, which has one price for each step."""
