"""depot-spares: the stock of repairable parts at a depot and its bases (Sherbrooke)."""

from fleetmend.depot_spares.instance import Demand, DepotPart, DepotSpares, DepotSparesDecision, StockRow

__all__ = ["Demand", "DepotPart", "DepotSpares", "DepotSparesDecision", "StockRow"]
