"""The methods other than the two formulations. They hold a plan as a flag for each requirement and period."""
