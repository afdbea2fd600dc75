"""The parts of the two Pyomo models, and the checking of a solver's answers."""
