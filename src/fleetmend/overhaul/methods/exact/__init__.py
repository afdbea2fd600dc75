"""The global optimum, by Dinkelbach's iteration over optimal stopping. Start at `solve`."""
