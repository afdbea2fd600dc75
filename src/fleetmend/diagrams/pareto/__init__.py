"""The Pareto front of each module, in reliability and resources. Start at `fronts`."""
