"""Run samplers on two CPU devices, and hold them to their draws on one. JAX must be told before it starts."""

import sys

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

import svjax
from svjax import FactorModel, Model, samplers

RANDOM = np.random.default_rng(0)
Y = RANDOM.normal(size=24)
TABLE = Y[:, None] + RANDOM.normal(size=(24, 3))
GAPS = np.where(np.arange(72).reshape(24, 3) == 31, np.nan, TABLE)
TWINS = np.column_stack([TABLE, TABLE[:, 0] + 1e-3 * RANDOM.normal(size=24)])
RICH = Model(errors="t", leverage=True)

# Each makes a sampler, and any series that its methods take.
CASES = {
    "gibbs": lambda: (samplers.gibbs(), Y),
    "rich gibbs": lambda: (samplers.gibbs(RICH, y=Y, x=TABLE[:, 0], volatility_x=TABLE[:, 1], warmup=5),),
    "textbook": lambda: (samplers.gibbs(sweep="textbook"), Y),
    "volatility": lambda: (samplers.volatility(RICH), Y),
    "transport": lambda: (samplers.transport(y=Y),),
    "nuts": lambda: (samplers.nuts(y=Y),),
    "factor": lambda: (samplers.factor(FactorModel(1, errors="t"), y=TWINS),),
    "var": lambda: (samplers.var(svjax.VAR(1, errors="t", outliers=True), y=GAPS),),
}
MESH_AXIS = PartitionSpec("chains")


def chain(key, sampler, *series):
    """A user's own loop, from a start that is the same on every device."""

    def sweep(state, key):
        return sampler.step(key, state, *series)[0], None

    return jax.lax.scan(sweep, sampler.init(*series), jax.random.split(key, 3))[0].h


def check(name, runs):
    """Trace chains on a mesh in each way, and if `runs` compare their draws with those on one device."""
    mesh = jax.make_mesh((2,), ("chains",))
    inputs = CASES[name]()
    keys = jax.random.split(jax.random.key(0), 2)
    placed = jax.device_put(keys, NamedSharding(mesh, MESH_AXIS))
    chains = jax.vmap(lambda key: chain(key, *inputs))
    options = {"mesh": mesh, "in_specs": MESH_AXIS, "out_specs": MESH_AXIS}
    if name == "nuts":
        with pytest.raises(svjax.InputError, match="check_vma=False"):
            jax.eval_shape(jax.shard_map(chains, **options), placed)
        options["check_vma"] = False
    one_each = jax.shard_map(lambda own: chain(own[0], *inputs)[None], **options)
    batches = jax.shard_map(chains, **options)
    with jax.set_mesh(mesh):
        lowered = [jax.jit(function).lower(placed) for function in (one_each, batches, chains)]
    if runs:
        expected = jax.jit(chains)(keys)
        assert not np.allclose(*expected)
        for program in (lowered[0], lowered[2]):
            found = program.compile()(placed)
            assert found.sharding.spec[0] == "chains"
            np.testing.assert_allclose(found, expected, atol=1e-5)


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_enable_x64", True)
    for name in sys.argv[2:]:
        check(name, runs=sys.argv[1] == "run")
