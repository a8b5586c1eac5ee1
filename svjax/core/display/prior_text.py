"""The phrases in which a report describes the priors of any model."""

#: How a default prior follows the units of the data.
SCALED = "on the scale of each series"


def describe_normal(sd: float | None, default: str = f"normal, {SCALED}") -> str:
    """Describe the normal prior whose `sd` the user gave, or else the `default` that stands in its place."""
    return default if sd is None else f"normal with sd {sd:g}"


def describe_log_variance(priors: object, level: str) -> str:
    """Describe the `Priors` that the user gave for a log variance, or else the defaults, whose `level` is scaled."""
    return f"the default Priors(), with {level} {SCALED}" if priors is None else str(priors)
