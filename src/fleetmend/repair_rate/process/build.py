"""The process that an instance's arrivals call for."""

from fleetmend.core.instance import derived
from fleetmend.core.run import untimed
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.process import Process


@derived
def process_of(instance: RepairRate) -> Process:
    if not instance.arrivals:
        return BirthDeath(instance)
    with untimed():  # It needs SciPy.
        from fleetmend.repair_rate.process.semi_markov import SemiMarkov
    return SemiMarkov(instance, instance.arrivals)
