"""How much of the attainable gain a call list gets, when it is learnt from a short log."""

import warnings

import numpy as np
from harness import header, row

from zoo.people import POPULATIONS, shares_of_the_gain

WEEKS, LOGS = (4, 12, 52), 10
FITS = {
    "`prior=1`": {},
    '`"learn"`': {"prior": "learn"},
    '`"learn"`, `within` the site': {"prior": "learn", "within": "site"},
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the prior outweighs")
    header(f"% of the gain, after {' / '.join(map(str, WEEKS))} weeks", *FITS)
    for name, population in POPULATIONS.items():
        shares = [
            [shares_of_the_gain(population, weeks, seed, *FITS.values()) for seed in range(LOGS)]
            for weeks in WEEKS
        ]
        by_fit = np.mean(shares, axis=1).T
        row(name, *(" / ".join(f"{round(share)}" for share in each) for each in by_fit))
