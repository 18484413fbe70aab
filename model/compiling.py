"""Compilation by Numba, for the kernels of the EMS and the planner."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

# With fewer steps, the simplex method has bounded a plan before Numba has loaded.
FEWEST_STEPS = 1_400


def compile_cached(function: _Function, **options: Any) -> _Function:
    """The function compiled with Numba's options, and cached on disk where that can be written.

    It must allocate nothing. Counting references would take most of a kernel's time, and without
    them its machine code loads in a sixth of the time.
    """
    import numba

    try:
        compiled = numba.njit(cache=True, _nrt=False, **options)(function)
    except RuntimeError:  # there is nowhere to write a cache
        return cast(_Function, numba.njit(_nrt=False, **options)(function))
    if cache := getattr(compiled, "_cache", None):
        load = cache.load_overload
        cache.load_overload = lambda signature, context: load(signature, _LoadingContext(context))
    return cast(_Function, compiled)


class _LoadingContext:
    """Numba's target context, less the import of all that only compiling needs, SciPy among it."""

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def refresh(self) -> None:
        """Numba refreshes the real context when it has something to compile."""
