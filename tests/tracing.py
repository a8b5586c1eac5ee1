from contextlib import contextmanager

import jax


@contextmanager
def lowerings():
    """A list that gains an entry for each program that JAX traces and lowers, cached on disk or not."""
    programs = []

    def listen(event, seconds, **facts):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            programs.append(facts)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield programs
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
