"""The decision process behind each arrival model. `base` says what the two have in common."""

from fleetmend.core.instance import derived
from fleetmend.core.run import untimed
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.base import Process
from fleetmend.repair_rate.process.birth_death import BirthDeath


@derived
def process_of(instance: RepairRate) -> Process:
    """The process that an instance's arrivals call for. It is built once for each instance."""
    if not instance.arrivals:
        return BirthDeath(instance)
    with untimed():  # It needs SciPy.
        from fleetmend.repair_rate.process.semi_markov import SemiMarkov
    return SemiMarkov(instance, instance.arrivals)
