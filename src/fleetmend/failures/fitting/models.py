"""The names of the models that can be fitted."""

MINIMAL_REPAIR = ("power-law", "log-linear", "piecewise", "bathtub")
REGRESSIONS = MINIMAL_REPAIR[:2]
"""The models that take covariates, and failures that were found at inspections."""
KIJIMA = ("kijima-1", "kijima-2")
MODELS = (*MINIMAL_REPAIR, *KIJIMA, "best")


MODEL_ALIASES = {"weibull": "power-law", "gompertz": "log-linear"}
"""The lifetime distributions whose hazards these intensities are."""


def model_name(name: str) -> str:
    """The name in `MODELS` for an alias. Any other name stays as it is."""
    return MODEL_ALIASES.get(name.casefold(), name)
