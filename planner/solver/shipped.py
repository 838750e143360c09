"""Lets Numba use kernels that were compiled into a read-only image.

Numba reads a cache only where it can also write. The Dockerfile names this locator in
NUMBA_CACHE_LOCATOR_CLASSES, and it fills NUMBA_CACHE_DIR from SHALE_KERNELS on first use.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from numba.core.caching import UserProvidedCacheLocator


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        cache, shipped = Path(self.get_cache_path()), os.environ.get("SHALE_KERNELS")
        if shipped and not cache.exists():
            cache.parent.mkdir(parents=True, exist_ok=True)
            # Renamed into place, so that a process starting beside this one never sees half.
            with suppress(OSError), tempfile.TemporaryDirectory(dir=cache.parent) as draft:
                shutil.copytree(Path(shipped, cache.name), Path(draft, cache.name))
                Path(draft, cache.name).chmod(0o700)
                Path(draft, cache.name).rename(cache)
        super().ensure_cache_path()
