"""Draws from the life model itself, so that the closed form is checked and not assumed."""

import math

import numpy as np
from scipy.stats import rayleigh

from fleetmend.contract.evaluate import rate_of
from fleetmend.contract.instance import Contract
from fleetmend.core.intervals import share_estimate
from fleetmend.core.problem import Decision, Sample
from fleetmend.core.run import Run

DRAWS = 1_000_000
BATCH = 1_000_000


def simulate(instance: Contract, decision: Decision, samples: int | None, run: Run) -> Sample:
    rate = rate_of(decision)
    needed = instance.rate_needed
    rng = np.random.default_rng(run.seed)
    rates = {"confidence": rate, "confidence_at_mode": needed.mode, "confidence_at_mean": needed.mean}
    kept = dict.fromkeys(rates, 0)
    drawn = 0
    wanted = samples or DRAWS
    while drawn < wanted and not (drawn and run.expired()):
        x = rng.exponential(needed.x0, min(BATCH, wanted - drawn))
        # A life with density 2t/x exp(-t^2/x) is Rayleigh with scale sqrt(x/2).
        mtbf = rayleigh.mean() * np.sqrt(x) / math.sqrt(2)
        for name, value in rates.items():
            kept[name] += int(np.count_nonzero(mtbf / (mtbf + 1 / value) >= instance.availability))
        drawn += len(x)
    estimates = {
        name: share_estimate(kept[name], drawn, float(needed.confidence(value)))
        for name, value in rates.items()
    }
    return Sample(estimates, drawn, "draws of the life parameter")
