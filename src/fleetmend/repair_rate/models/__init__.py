"""From a solved Pyomo model, edited or not, back to a policy."""
