"""The textbook baseline: Sherbrooke's METRIC at one site, with endless demand and no queue for repairers."""

import numpy as np
from scipy.special import pdtr, pdtrc

from fleetmend.spares.evaluators.fleet import Fleet, Performance, Stock


def metric(fleet: Fleet, stock: Stock) -> Performance:
    pipelines, fewer = fleet.systems * fleet.loads, np.maximum(stock - 1, 0)
    reached = np.where(stock > 0, pdtrc(fewer, pipelines), 1)
    backorders = np.maximum(pipelines * reached - stock * pdtrc(stock, pipelines), 0)
    fill_rate = np.where(stock > 0, pdtr(fewer, pipelines), pipelines == 0)
    supply = np.prod(np.maximum(1 - backorders / fleet.systems, 0))
    return Performance(float(supply / (1 + fleet.failure_rate / fleet.exchange_rate)), backorders, fill_rate)
