"""A small HTTP service that ranks people by region. It needs the `arrow` extra.

    python examples/service.py people.parquet state.npz --port 8000

The Parquet file has a row for each person: `id`, `region`, the present `state`, the matrices `P0`
and `P1`, and `reward` by state. Without arguments, this tries itself on made-up people.

    GET  /calls?budget=5                   the five to call in each region
    GET  /calls?budget=5&region=north      those of one region
    POST /people                           a JSON list of rows, which replace or add people

Every change is saved before it is answered, and a restart goes on from the saved file.
"""

import argparse
import json
import tempfile
import threading
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import whittle_rs as wr

DISCOUNT = 0.95
SECONDS_A_SOLVE = 30
MOST_BYTES = 2**26


class Ranking(NamedTuple):
    """It never changes, so a request may read one while an update makes the next."""

    solution: wr.Solution
    # In the order of the solution's arms: `id`, `region` and `state`.
    people: pa.Table

    def calls(self, budget: int, region: str | None) -> dict[str, list[Any]]:
        regions = self.people["region"]
        names = regions.unique().to_pylist()
        budgets = {name: budget if region in (None, name) else 0 for name in names}
        options = {"regions": regions, "at_most": True, "skip_unsolved": True}
        chosen = wr.select(self.solution, self.people["state"], budgets, **options)
        found: dict[str, list[Any]] = {name: [] for name in names if region in (None, name)}
        for person in self.people.take(chosen).to_pylist():
            found[person["region"]].append(person["id"])
        return found

    def updated(self, other: "Ranking") -> "Ranking":
        solution = self.solution.update(other.solution)
        rows = pa.concat_tables([other.people.cast(self.people.schema), self.people])
        # An id's first row is its latest.
        latest = pc.index_in(solution.to_arrow()["arm"], rows["id"])
        return Ranking(solution, rows.take(latest))


def ranking_of(table: pa.Table) -> Ranking:
    """A row with bad values, or without an index, is kept but never called."""
    reward = table["reward"]
    arms = wr.Arm(table["P0"], table["P1"], reward, reward, discount=DISCOUNT, labels=table["id"])
    ranking = Ranking(
        wr.solve(arms, errors="status", timeout=SECONDS_A_SOLVE),
        table.select(["id", "region", "state"]),
    )
    # A bad state or region is refused now, and not by every later request.
    ranking.calls(0, None)
    return ranking


class Service(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, source: Path, saved: Path, port: int) -> None:
        self.saved = saved
        self.updating = threading.Lock()
        if saved.exists():
            self.ranking = self._restored()
        else:
            self.ranking = ranking_of(pq.read_table(source))
            self._save(self.ranking)
        super().__init__(("127.0.0.1", port), Handler)

    def update(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        changed = ranking_of(pa.Table.from_pylist(rows))
        with self.updating:
            ranking = self.ranking.updated(changed)
            self._save(ranking)
            self.ranking = ranking
        return changed.solution.to_arrow().select(["arm", "status"]).to_pylist()

    def _save(self, ranking: Ranking) -> None:
        """The people go first. After a crash between the two, a new state has the old index."""
        draft = self.saved.with_suffix(".draft")
        pq.write_table(ranking.people, draft)
        draft.replace(self.saved.with_suffix(".people"))
        wr.save(self.saved, ranking.solution)

    def _restored(self) -> Ranking:
        solution = wr.load(self.saved)
        return Ranking(solution, pq.read_table(self.saved.with_suffix(".people"))[: len(solution)])


class Handler(BaseHTTPRequestHandler):
    server: Service

    def do_GET(self) -> None:
        query = dict(parse_qsl(urlsplit(self.path).query))
        ranking = self.server.ranking
        self.answer("/calls", lambda: ranking.calls(int(query["budget"]), query.get("region")))

    def do_POST(self) -> None:
        def update() -> Any:
            size = int(self.headers["Content-Length"])
            if not 0 < size <= MOST_BYTES:
                raise ValueError(f"the body must have from 1 to {MOST_BYTES} bytes")
            return self.server.update(json.loads(self.rfile.read(size)))

        self.answer("/people", update)

    def answer(self, path: str, work: Any) -> None:
        try:
            status, body = (200, work()) if urlsplit(self.path).path == path else (404, {})
        except wr.ModelError as error:
            status = 400
            body = {"error": str(error), "argument": error.argument, "position": error.position}
        except (KeyError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
            status, body = 400, {"error": repr(error)}
        except (wr.WhittleError, OSError) as error:
            status, body = 503, {"error": str(error)}
        text = json.dumps(body).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(text)))
        self.end_headers()
        self.wfile.write(text)

    def log_message(self, *_: Any) -> None:
        pass


def made_up_people(count: int, seed: int = 0) -> pa.Table:
    """Each is lapsed or engaged, and a call makes engagement likelier."""
    random = np.random.default_rng(seed)
    engages = np.sort(random.random((2, count, 2)), axis=0)
    P0, P1 = np.stack([1 - engages, engages], axis=-1).tolist()
    return pa.table(
        {
            "id": 1000 + random.permutation(count),
            "region": random.choice(["east", "north", "west"], count),
            "state": random.integers(2, size=count),
            "P0": P0,
            "P1": P1,
            "reward": [[0.0, 1.0]] * count,
        }
    )


def demonstrate() -> None:
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(made_up_people(1000), Path(folder, "people.parquet"))
        with Service(Path(folder, "people.parquet"), Path(folder, "state.npz"), 0) as service:
            threading.Thread(target=service.handle_request).start()
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"http://127.0.0.1:{service.server_port}/calls?budget=3") as reply:
                print(reply.read().decode())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("people", type=Path, nargs="?")
    parser.add_argument("saved", type=Path, nargs="?", default=Path("state.npz"))
    parser.add_argument("--port", type=int, default=8000, help="0 takes any that is free")
    options = parser.parse_args()
    if options.people is None:
        demonstrate()
        return
    with Service(options.people, options.saved, options.port) as service:
        print(f"listening on port {service.server_port}", flush=True)
        service.serve_forever()


if __name__ == "__main__":
    main()
