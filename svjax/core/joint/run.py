"""The sampling of several series together, whatever their model."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from svjax.core.convergence import Mixing, divergence_caveats
from svjax.core.joint.draws import JointDraws
from svjax.core.joint.posterior import JointPosterior
from svjax.core.run import PosteriorRun
from svjax.core.settings import Defaults, Settings
from svjax.data.panel import Panel
from svjax.errors import Caveat, ConvergenceWarning, InputError
from svjax.limits import memory_limit, require_memory
from svjax.runtime.chains import Chains, Plan
from svjax.runtime.protocol import Sampler

_FEWEST_PATHS = 100
# The draws are doubled only while they stay below this many bytes.
_MOST_DRAW_BYTES = 4 * 10**8


class Size(NamedTuple):
    """Of one draw: the dates of a path, the number of paths, and the other numbers that are recorded."""

    length: int
    width: int
    numbers: int


class JointRun(PosteriorRun[JointPosterior]):
    """A run of a model of several series. A subclass names the model's classes and builds its sampler."""

    #: Each method with its default run. The first is the default method.
    methods: ClassVar[dict[str, Defaults]]
    priors_type: ClassVar[type]
    draws_type: ClassVar[type[JointDraws]]
    result_type: ClassVar[type[JointPosterior]]
    #: What to try when the chains have not converged.
    remedy: ClassVar[str] = "Raise draws and warmup."

    def __init__(self, panel: Panel, caveats: list[Caveat], settings: Settings) -> None:
        super().__init__(panel.model, caveats, settings)
        self.panel, self.priors = panel, self.priors_type() if settings.priors is None else settings.priors
        self._mixing: tuple[int, Mixing] | None = None
        self._check_settings()
        self._start(settings.method or next(iter(self.methods)))

    @abstractmethod
    def _size(self) -> Size:
        """That of a draw, before anything is built."""

    @abstractmethod
    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Callable[[np.ndarray], Any]]:
        """The sampler of `self.method`, and what makes a chain's dispersed start from its random words."""

    def _check_settings(self) -> None:
        settings, model = self.settings, f"a {type(self.panel.model).__name__}"
        if not isinstance(self.priors, self.priors_type):
            raise InputError(
                f"The priors of {model} must be an svjax.{self.priors_type.__name__}, not {self.priors!r}."
            )
        if settings.options:
            raise InputError(f"{next(iter(settings.options))}= serves one series, not {model}. Leave it out.")
        if settings.method not in (None, *self.methods):
            choices = " or ".join(f'"{name}"' for name in self.methods)
            raise InputError(f'method="{settings.method}" can\'t serve {model}. Use {choices}.')
        if settings.dtype != "float64":
            raise InputError(f'The covariances of {model} need double precision. Use dtype="float64".')

    def _defaults(self, method: str) -> Defaults:
        """The method's run for this panel."""
        return self.methods[method]

    def _memory(self, plan: Plan, size: Size) -> float:
        return plan.memory(size.numbers, number_bytes=32, work_bytes=300)

    def _start(self, method: str) -> None:
        size, self.method = self._size(), method
        plan, doublings = self.settings.plan(method, size.length, self._defaults(method))
        plan = replace(plan, width=size.width, fewest_paths=_FEWEST_PATHS)
        remedy = "Lower draws or chains, use thin, leave out keep_paths, fit fewer series or dates"
        require_memory(self._memory(plan, size), "This run", remedy)
        self.most_doublings = sum(
            8 * size.numbers * plan.chains * longer.total_draws <= _MOST_DRAW_BYTES
            and self._memory(longer, size) <= memory_limit()
            for longer in (replace(plan, doublings=count + 1) for count in range(doublings))
        )
        self.chains = Chains(*self._sampler(plan.warmup), plan)

    def _data(self) -> dict[str, object]:
        kinds = " and ".join(sorted({rule.kind for rule in self.panel.zeros}))
        return {"y": self.panel.y, "x": self.panel.x, "zeros": kinds}

    def _fitted(self) -> JointDraws:
        """The draws so far. What the sampler records beside the model's parameters counts as figures."""
        chains, (recorded, stats, figures) = self.chains, self.chains.draws()
        draws = {name: recorded[name] for name in self._parameters()}
        figures = {name: values for name, values in recorded.items() if name not in draws} | figures
        arrays = draws, figures, chains.means(), chains.paths
        return self.draws_type(self.panel, (), self.priors, *arrays, chains.plan.path_stride, stats)

    def _parameters(self) -> tuple[str, ...]:
        """The names of the recorded draws that the user sees."""
        return self.panel.model.parameters

    def mixing(self) -> Mixing:
        """That of the identified quantities so far."""
        if self._mixing is None or self._mixing[0] != self.chains.drawn:
            self._mixing = self.chains.drawn, Mixing.of(self._fitted().identified())
        return self._mixing[1]

    def wants_more(self) -> bool:
        return bool(len(self.mixing().failing()))

    def _doubts(self, fitted: JointDraws) -> list[Caveat]:
        """The model's own reasons to doubt a fit."""
        return []

    def _for_display(self, fitted: JointDraws) -> JointDraws:
        """The draws as the result holds them."""
        return fitted

    def posterior(self) -> JointPosterior:
        fitted = self._fitted()
        caveats = self.mixing().caveats(self.remedy) + divergence_caveats(fitted.stats) + self._doubts(fitted)
        if all(np.isfinite(draws).all() for draws in (fitted.draws | fitted.figures).values()):
            fitted = self._for_display(fitted)
        else:
            caveats.append(Caveat(ConvergenceWarning, "Some draws aren't finite. Look for errors in the data."))
        found, converged = self._verdict(caveats)
        return self.result_type(replace(fitted, caveats=found), self.method, converged, self.settings.seed, self.notes)
