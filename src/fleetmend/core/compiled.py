"""Compiles a function with Numba. The cache on disk saves time, and is never a reason to fail."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(signature: str | None = None, **options: Any) -> Callable[[Function], Function]:
    """Numba's ``njit(signature, cache=True, **options)``, which also runs where the cache does not work.

    Args:
        signature: With one the function is compiled at once, and otherwise at its first call.
        options: Numba's own.
    """

    def decorate(function: Function) -> Function:
        kernel: Any = njit(**options)(function)
        if is_jitted(kernel):  # Not so under NUMBA_DISABLE_JIT.
            # Numba raises when it finds no folder to write in. It has no public way to survive a bad
            # cache, so this does what its `enable_caching` does; a test fails if that ever changes.
            with suppress(RuntimeError, OSError):
                cast(Any, kernel)._cache = _OptionalCache(function)
            if signature:
                kernel.compile(signature)
                kernel.disable_compile()
        return cast(Function, kernel)

    return decorate


class _OptionalCache(FunctionCache):
    """A cache in which a damaged entry is a miss, and a failed write is passed over."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                self.flush()  # An empty index lets the next write mend the cache.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
