"""contract: the repair rate that honours an availability promise (Kontrec et al.)."""

from fleetmend.contract.instance import Contract, ContractDecision

__all__ = ["Contract", "ContractDecision"]
