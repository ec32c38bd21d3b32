import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# numpy's idle threads spin, which slows every test that uses ours.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
