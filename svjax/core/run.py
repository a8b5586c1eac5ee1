"""The sampling of any model: its plan within the memory limit, its checkpoint, and the verdict on its draws."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from svjax.core.continuation import Continuation
from svjax.core.convergence import Mixing, convergence_caveats
from svjax.core.draws import Draws, Quantities
from svjax.core.posterior import SampledFit
from svjax.core.settings import SAMPLERS, RunLength, Settings
from svjax.core.storage.fingerprints import code_fingerprint, fingerprint, itemised, own_code
from svjax.errors import INTERRUPTED, Caveat, ConvergenceWarning, InputError, has_converged, require_choice
from svjax.limits import memory_limit, require_memory
from svjax.messages import Message, Option, Part, Wording
from svjax.runtime.chains import Chains, Plan
from svjax.runtime.checkpoints import Checkpoint, Saved
from svjax.runtime.lanes import Pending
from svjax.runtime.protocol import Arrays, Sampler
from svjax.runtime.run import Run
from svjax.runtime.writing import FilePath
from svjax.volatility.prior_numbers import is_traced

# The draws are doubled only while they stay below this many bytes.
_MOST_DRAW_BYTES = 4 * 10**8
# Continued chains with a higher R-hat than this at their first verdict have been thrown far by the new data.
_UNSETTLED_R_HAT = 1.15
_SMALLER_RUN = Message(
    *("Lower ", Option("draws"), " or ", Option("chains"), ", use ", Option("thin")),
    Wording(", leave out keep_paths", ""),
    ", fit fewer series or dates",
)

#: A function that makes a chain's first state from its seed, which is two random 32-bit words.
Start = Callable[[np.ndarray], Any]


class DrawSize(NamedTuple):
    """The size of one draw, before anything is built.

    Attributes:
        length, paths: The number of dates in a latent path, and the number of such paths.
        numbers: How many other numbers are recorded.
        bytes_per_number: The peak memory for each such number, with its diagnostics.
        work_bytes: A chain's working memory for each date of each path.
        fewest_paths: How many draws keep their paths at least, however large these are.
    """

    length: int
    paths: int
    numbers: int
    bytes_per_number: int = 32
    work_bytes: int = 300
    fewest_paths: int = 100

    def memory(self, plan: Plan) -> float:
        """Return the peak bytes of a run with this plan, roughly."""
        return plan.memory(self.numbers, self.bytes_per_number, self.work_bytes)


class PosteriorRun(Run):
    """The sampling of one posterior, while it is in progress. Make and advance it inside `computing`.

    A model's subclass names its classes and methods, and supplies `_draw_size` and `_sampler`. For a quick
    `refit` it also gives `short_warmups`, `_continued_start` and `_recalling`.

    Args:
        dataset: The checked data, with their model.
        caveats: The warnings about the data.
        previous: A run on nearly the same data, as in a backtest, which a sampler may use to start sooner.
        continuation: An earlier fit whose chains this run continues, if its method can.
    """

    #: Each method with its default run. The first is the default method.
    methods: ClassVar[dict[str, RunLength]]
    #: The warm-up of continued chains, for each method that can continue them.
    short_warmups: ClassVar[dict[str, int]] = {}
    #: The method that each of `Settings.method_options` belongs to, if the model has it.
    method_options: ClassVar[dict[str, str]] = {}
    #: The methods that can work in single precision.
    single_precision: ClassVar[tuple[str, ...]] = ()
    priors_type: ClassVar[type]
    draws_type: ClassVar[type[Draws]]
    posterior_type: ClassVar[type[SampledFit]]
    #: The share of the judged quantities whose R-hat may be a little too high by chance.
    chance_share: ClassVar[float] = 0.02

    def __init__(
        self,
        dataset: Any,
        caveats: list[Caveat],
        settings: Settings,
        previous: Self | None = None,
        continuation: Continuation | None = None,
    ) -> None:
        self.dataset = dataset
        self.caveats = caveats
        self.settings = self.checked(settings, dataset.model)
        self.priors = self.priors_type() if settings.priors is None else settings.priors
        #: The decisions that the result will report in its `notes`.
        self.notes: tuple[str, ...] = ()
        self._checkpoint: Checkpoint | None = None
        self._previous = previous
        self._start(self.settings.method or self._default_method(), continuation)
        self._previous = None  # Otherwise a backtest would keep the draws of all its windows.

    @classmethod
    def checked(cls, settings: Settings, model: Any) -> Settings:
        """Refuse settings that can't serve the model, and return them with any method that an option implies."""
        owner = f"a {type(model).__name__}"
        if not isinstance(settings.priors, cls.priors_type | None):
            kind = cls.priors_type.__name__
            example = f"{kind}.ksc()" if hasattr(cls.priors_type, "ksc") else f"{kind}()"
            raise InputError(
                f"The priors of {owner} must be an svjax.{kind}, such as {example}, not {settings.priors!r}."
            )
        if is_traced(settings.priors):
            raise InputError("This function can't take traced priors. Inside jit, vmap or grad, use svjax.samplers.")
        if settings.method in SAMPLERS and settings.method not in cls.methods:
            choices = Message(" or ").join(Option("method", name) for name in cls.methods)
            raise InputError(Option("method", settings.method), f" can't serve {owner}. Use ", choices, ".")
        require_choice("method", settings.method, (None, *cls.methods))
        for option in settings.method_options:
            if option not in cls.method_options:
                raise InputError(Option(option, ...), f" is no option of {owner}. Leave it out.")
            settings = replace(settings, method=settings.method or cls.method_options[option])
            if settings.method != cls.method_options[option]:
                own = Option("method", cls.method_options[option])
                raise InputError(Option(option, ...), " belongs to ", own, f', not to "{settings.method}".')
        if settings.dtype == "float32":
            cls._require_single_precision(settings.method or next(iter(cls.methods)), owner)
        return settings

    @classmethod
    def _require_single_precision(cls, method: str, owner: str) -> None:
        if not cls.single_precision:
            raise InputError(f"The samplers of {owner} need double precision. Use ", Option("dtype", "float64"), ".")
        if method not in cls.single_precision:
            choices = Message(" or ").join(Option("method", name) for name in cls.single_precision)
            raise InputError(Option("method", method), " runs in float64 only. For float32 use ", choices, ".")

    @classmethod
    def may_default_to(cls, method: str, draws: int) -> bool:
        """Return whether a run of this method with default settings can end with `draws` draws in each chain."""
        default = cls.methods[method]
        return any(draws == default.draws << count for count in range(default.doublings + 1))

    @classmethod
    def in_batch(cls, dataset: Any, caveats: list[Caveat], settings: Settings) -> "PosteriorRun | Pending":
        """Return the run. A model whose run starts with a search may leave that pending, for a batch to `vmap`."""
        return cls(dataset, caveats, settings)

    @abstractmethod
    def _draw_size(self) -> DrawSize:
        """Return the size of one draw."""

    @abstractmethod
    def _sampler(self, warmup: int) -> tuple[Sampler[Any], Start]:
        """Return the sampler of `self.method`, and a function that makes a dispersed start for a chain."""

    def _continued_start(self, sampler: Any, start: Start, draw: Callable[[int], Arrays], words: np.ndarray) -> Any:
        """Return the first state of a chain that continues an earlier one. By default it is the usual start.

        Args:
            sampler, start: What `_sampler` returned.
            draw: Takes a number of dates, and returns the earlier chain's parameters and paths by name.
            words: The chain's two random words.
        """
        return start(words)

    def _recalling(self, state: Any, draws: Arrays) -> Any:
        """Return a continued chain's state after its warm-up, with any tuning that its earlier draws [N, ...] give."""
        return state

    def _default_method(self) -> str:
        return next(iter(self.methods))

    def _default_length(self) -> RunLength:
        """Return the default length of a run of `self.method` on these data."""
        return self.methods[self.method]

    def _start(self, method: str, continuation: Continuation | None = None) -> None:
        """Begin with this sampler: afresh, or where the chains of an earlier fit stopped."""
        self.method = method
        settings, size = self.settings, self._draw_size()
        length = settings.length(self._default_length())
        if method not in self.short_warmups:
            continuation = None
        if continuation is not None:
            length = continuation.shorten(length, self.short_warmups[method])
        self.continuation = continuation
        plan = Plan(
            draws=length.draws,
            warmup=length.warmup,
            chains=settings.chains,
            thin=length.thin,
            seed=settings.seed,
            keep_paths=bool(settings.keep_paths),
            length=size.length,
            width=size.paths,
            fewest_paths=size.fewest_paths,
            pause=length.first_verdict,
        )
        require_memory(size.memory(plan), "This run", _SMALLER_RUN)
        longer_plans = (replace(plan, doublings=count + 1) for count in range(length.doublings))
        self.most_doublings = sum(
            8 * size.numbers * plan.chains * longer.total_draws <= _MOST_DRAW_BYTES
            and size.memory(longer) <= memory_limit()
            for longer in longer_plans
        )
        sampler, start = self._sampler(plan.warmup)
        if continuation is None:
            self._use_chains(Chains(sampler, start, plan))
            return
        draws = (partial(continuation.last_draw, chain) for chain in range(plan.chains))
        self._use_chains(Chains(sampler, lambda words: self._continued_start(sampler, start, next(draws), words), plan))

    def _warm_up_in_full(self) -> bool:
        """Give continued chains a full warm-up if the short one left them far apart. Return whether that was needed."""
        plan = self.chains.plan
        is_due = plan.pause is not None and self.chains.progress.sweeps == plan.sweeps
        if not is_due or plan.warmup >= self.settings.length(self._default_length()).warmup:
            return False
        if not (self.mixing().r_hat > _UNSETTLED_R_HAT).any():
            return False

        def with_pauses(length: RunLength, _: int) -> RunLength:
            return length._replace(first_verdict=min(plan.wanted_draws, length.draws))

        self._start(self.method, Continuation.of(self._draws(), self.dataset, with_pauses))
        self.notes = (*self.notes, "The new data moved the posterior so far that the chains needed a full warm-up.")
        return True

    def _recall_tuning(self, continuation: Continuation) -> None:
        """Tune each continued chain with the draws that it made in the earlier fit."""
        progress = self.chains.progress
        earlier = map(continuation.many_draws, range(len(progress.states)))
        states = [
            state if draws is None else self._recalling(state, draws)
            for state, draws in zip(progress.states, earlier, strict=True)
        ]
        self.chains.progress = progress._replace(states=states)

    def decide(self) -> None:
        if self.continuation is not None and self.chains.progress.sweeps == self.chains.plan.warmup:
            self._recall_tuning(self.continuation)
        if not self._warm_up_in_full():
            super().decide()

    def _use_chains(self, chains: Chains) -> None:
        self.chains = chains
        self._last_mixing: tuple[int, Mixing] | None = None

    def _coordinates(self) -> Mapping[str, object]:
        """Return what the sampler has fitted to the data and its states don't hold, in the checkpoint's order."""
        return {}

    def _restore_coordinates(self, saved: Saved) -> None:
        """Take the saved `_coordinates`, if there are any."""

    def use_checkpoint(self, path: FilePath) -> None:
        """Save to this file from now on, and resume from it if it exists."""
        dataset, settings = self.dataset, self.settings
        zeros = {"zeros": " and ".join(sorted({rule.kind for rule in dataset.zero_rules}))}
        identity = {
            "data": fingerprint({"y": dataset.y, "x": dataset.x, "w": dataset.volatility_design} | zeros),
            "settings": fingerprint({"model": dataset.model, "settings": settings}),
            "priors": code_fingerprint(settings),
            **own_code(dataset.model, settings),
        }
        self._checkpoint = Checkpoint(path, identity, itemised(dataset.model, settings, zeros))
        self._checkpoint.resume(self._restore)

    def _restore(self, saved: Saved) -> None:
        if saved.record["method"] != self.method:
            self._start(saved.record["method"])
        self.notes = tuple(saved.record["notes"])
        self.finished = saved.record["finished"]
        self._restore_coordinates(saved)
        saved.restore(self.chains)

    def save(self, if_due: bool) -> None:
        if self._checkpoint is not None:
            facts = {"method": self.method, "notes": self.notes, "finished": self.finished}
            self._checkpoint.save(self.chains, facts, self._coordinates(), if_due)

    def _parameters(self) -> tuple[str, ...]:
        """Return the names of the recorded draws that the user sees as parameters."""
        return self.dataset.model.parameters

    def _draws(self) -> Draws:
        """Return the draws so far. Whatever the sampler records beside the model's parameters goes into `figures`."""
        chains = self.chains
        recorded, stats, figures = chains.draws()
        draws = {name: recorded[name] for name in self._parameters()}
        return self.draws_type(
            dataset=self.dataset,
            caveats=(),
            priors=self.priors,
            draws=draws,
            figures={name: values for name, values in recorded.items() if name not in draws} | figures,
            means=chains.means(),
            paths=chains.paths,
            path_stride=chains.plan.path_stride,
            stats=stats,
        )

    @property
    def remedy(self) -> Part:
        """The advice that a warning gives when the chains have not converged."""
        return Message("Raise ", Option("draws"), " and ", Option("warmup"), ".")

    def _judged(self) -> Quantities:
        """Return the quantities that convergence is judged on."""
        return self._draws().identified()

    def mixing(self) -> Mixing:
        """Return how well the chains have mixed so far."""
        if self._last_mixing is None or self._last_mixing[0] != self.chains.drawn:
            self._last_mixing = self.chains.drawn, Mixing.of(self._judged(), self.chance_share)
        return self._last_mixing[1]

    def wants_more(self) -> bool:
        return bool(len(self.mixing().failing()))

    def _doubts(self, fitted: Any) -> list[Caveat]:
        """Return any warnings about these draws that are specific to the model."""
        return []

    def _for_display(self, fitted: Any) -> Draws:
        """Return the draws in the form that the result holds.

        A factor model, for example, relabels its factors here.
        """
        return fitted

    def posterior(self) -> SampledFit:
        """Return the result, from the draws so far."""
        fitted, chains = self._draws(), self.chains
        caveats = self.caveats + convergence_caveats(self.mixing(), fitted.stats, self.remedy) + self._doubts(fitted)
        if all(np.isfinite(draws).all() for draws in (fitted.draws | fitted.figures).values()):
            fitted = self._for_display(fitted)
        else:
            caveats.append(
                Caveat(ConvergenceWarning, "Some draws aren't finite. Look for zeros or errors in the data.")
            )
        if not self.finished:
            message = f"{INTERRUPTED} after {chains.drawn:,} of {chains.plan.wanted_draws:,} draws a chain."
            caveats.append(Caveat(ConvergenceWarning, message))
        fitted = replace(fitted, caveats=tuple(caveats), settings=self.settings.without_priors())
        return self.posterior_type(fitted, self.method, has_converged(caveats), self.settings.seed, self.notes)
