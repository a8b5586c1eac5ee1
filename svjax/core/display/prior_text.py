"""The phrases in which a report describes the priors of any model."""

#: The phrase for a default prior that follows the units of the data.
SCALED = "on the scale of each series"


def describe_normal(sd: float | None, default: str = f"normal, {SCALED}") -> str:
    """Describe the normal prior with the `sd` that the user gave. Without an sd, return the `default` text."""
    return default if sd is None else f"normal with sd {sd:g}"


def describe_log_variance(priors: object, level: str) -> str:
    """Describe the user's `Priors` of a log variance, or else the defaults.

    `level` names the parameter that is scaled.
    """
    return f"the default Priors(), with {level} {SCALED}" if priors is None else str(priors)
