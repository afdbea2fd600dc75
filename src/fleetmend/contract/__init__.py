"""contract: the repair rate that honours an availability promise (Kontrec et al.)."""
