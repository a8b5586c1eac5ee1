from dataclasses import dataclass

from svjax.volatility.base import ModelSpec


@dataclass(frozen=True)
class Toy(ModelSpec):
    """y[t] = mean + first[t] + second[t], where both paths are independent standard normal noise."""

    parameters = ("mean",)

    def describe(self):
        return "a toy"


@dataclass(frozen=True)
class ToyPriors:
    mean_sd: float = 1.0
