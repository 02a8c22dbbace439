"""The two ways in which linksim compiles a function."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

njit: Any = numba.njit  # its type stubs lack the options below

# Kernels allocate nothing, so reference counting (`_nrt`) would only slow their inner calls.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a part into each kernel that uses it: a call would copy all its arrays' headers."""
    return njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the machine code between runs.

    Numba keeps it beside the source or, if that is read-only, in the user's cache folder. It
    watches only the kernel's own file, so the name carries a digest of all compiled source.
    """
    function.__qualname__ += "_" + _source_digest()
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable folder at all
        return njit(**_OPTIONS)(function)


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in sorted(package.glob("*/*.py")):
        source = path.read_bytes()
        if path.parent.name == "compiled" or b"linksim.compiled" in source:
            digest.update(source)
    return digest.hexdigest()[:10]
