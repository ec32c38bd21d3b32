"""Wrote saved-1/. A later format version gets a folder of its own, and this one stays as it is."""

import sys
from pathlib import Path

import whittle_rs as wr

sys.path.append(str(Path(__file__).parents[1]))
from helpers import not_indexable
from kinds import batches

folder = Path(__file__).parent / "saved-1"
folder.mkdir()
arms = batches()
for kind, arm in arms.items():
    wr.save(folder / f"{kind.replace(' ', '-')}.npz", [arm, wr.solve(arm)])
steps = wr.ByStep([arms["actions"], arms["actions"].replace(q=[0, 2, 3])] * 2)
wr.save(folder / "steps.npz", [steps, wr.finite_horizon(steps)])
odd = wr.Arm(**not_indexable(), discount=[0.5, 0.99, 7], labels=["a", "é", ("c", 1)])
wr.save(folder / "evidence.npz", [odd, wr.solve(odd, errors="status")])
