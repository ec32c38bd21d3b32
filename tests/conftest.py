import csv
import os

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
# numpy's idle threads spin, which slows every test that uses ours.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def plan(tmp_path, capsys):
    """Runs `whittle-rs plan`. It gives the exit status, everyone's row, and the messages."""
    # numpy must not be imported before the settings above.
    from whittle_rs._cli.main import main

    def run(log, *options):
        data = log.to_csv(index=False) if hasattr(log, "to_csv") else log
        (tmp_path / "log").write_bytes(data.encode() if isinstance(data, str) else data)
        code = main(["plan", str(tmp_path / "log"), "--budget", "1000", *options])
        out, error = capsys.readouterr()
        rows = list(csv.reader(out.splitlines(), quoting=csv.QUOTE_NONNUMERIC))[1:]
        return code, {row[0]: (*row[1:-1], round(row[-1], 9)) for row in rows}, error

    return run
