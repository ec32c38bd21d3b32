"""How much of the attainable gain a call list gets, when it is learnt from a short log."""

import numpy as np
from harness import header, row

from zoo.people import FEATURES, MISLEADING, POPULATIONS, doubts, shares_of_the_gain

WEEKS, LOGS = (4, 26), 10
FITS = {
    "`prior=1`": {},
    '`"learn"`': {"prior": "learn"},
    "with `within` the site": {"prior": "learn", "within": "site"},
    "with `features`": {"prior": "learn", "features": FEATURES},
}

if __name__ == "__main__":
    header(
        f"% of the gain, after {' / '.join(map(str, WEEKS))} weeks", *FITS, "% of logs warned of"
    )
    for name, population in (POPULATIONS | {k: x for k, (x, _) in MISLEADING.items()}).items():
        shares = [
            [shares_of_the_gain(population, weeks, seed, *FITS.values()) for seed in range(LOGS)]
            for weeks in WEEKS
        ]
        warned = [[bool(doubts(population, x, seed)) for seed in range(LOGS)] for x in WEEKS]
        columns = [*np.mean(shares, axis=1).T, 100 * np.mean(warned, axis=1)]
        row(name, *(" / ".join(f"{round(share)}" for share in each) for each in columns))
