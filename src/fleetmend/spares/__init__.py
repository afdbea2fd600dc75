"""spares: the stock of line-replaceable units that keeps a fleet available (Marie)."""

from fleetmend.spares.instance import Part, Spares, SparesDecision

__all__ = ["Part", "Spares", "SparesDecision"]
