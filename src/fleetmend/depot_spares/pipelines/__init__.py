"""The units in repair or resupply at each site, and the backorders that a stock leaves."""
