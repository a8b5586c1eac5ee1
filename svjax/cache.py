"""The persistent compilation cache."""

import os
from pathlib import Path

from svjax.errors import InputError

_MOST_BYTES = 2**29


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled programs on disk, so that a later process skips compiling them. Returns the folder.

    This sets JAX's persistent cache for the whole process. Past 512 MB the least used programs are dropped.

    Args:
        folder: By default $SVJAX_CACHE_DIR, or else the user's own cache folder. The programs in it are run, so
            nobody else should be able to write there.
    """
    import jax
    import platformdirs
    from jax.experimental.compilation_cache import compilation_cache

    path = Path(folder or os.environ.get("SVJAX_CACHE_DIR") or platformdirs.user_cache_dir("svjax")).expanduser()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the cache folder {path}: {error.strerror}.") from None
    if not os.access(path, os.W_OK | os.X_OK):
        raise InputError(f"Can't write to the cache folder {path}.")
    if jax.config.values["jax_compilation_cache_dir"] != str(path):
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_max_size", _MOST_BYTES)
        compilation_cache.reset_cache()
    return path
