"""How kernels are compiled: once for all later processes, and for one thread.

Nights run side by side, so a kernel with threads of its own would oversubscribe the cores.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def compiled(function: Kernel) -> Kernel:
    """numba keeps the code beside the source, or in the user's cache where that is read-only."""
    try:
        kernel = numba.njit(cache=True)(function)
    except RuntimeError:  # neither can be written to, as in some containers
        kernel = numba.njit(function)
    return cast(Kernel, kernel)
