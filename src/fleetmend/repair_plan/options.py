"""The settings of repair-plan's own methods."""

from fleetmend.core.options import Option

STRIDE = Option(
    "stride", 0.15, "The share of the way to its goal that one step of greedy may go.", least=0.001, most=1
)
REPRICINGS = Option("repricings", 6, "Climbs at different prices, where several resources count.", least=1)
