"""The decorators of compiled code. Import this only where a kernel is about to run.

numba's cache does not notice an edit to a callee in another file: after such an edit, delete the
`__pycache__` folder beside the caller.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code if any cache folder is writable."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def pointer_to(function: Callable[..., Any], result: object, *arguments: object) -> Any:
    """Compile a function for values like these, so that a kernel can take it as an argument.

    One compiled kernel then serves every such function. It may make no array.
    """
    types: Any = [numba.typeof(each) for each in (result, *arguments)]
    signature, options = types[0](*types[1:]), {"_nrt": False, "error_model": "numpy"}
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:
        return numba.cfunc(signature, **options)(function)


class _Announcer(event.Listener):
    """numba sends this event only when it has no machine code to load."""

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__
        if module.startswith(str(__package__).rpartition(".")[0]):
            logging.getLogger("queuetune.compiling").info(
                "Compiling; only the first run after installing needs this"
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def fused_kernel(function: Function) -> Function:
    """A kernel whose arithmetic may be reordered and fused for speed."""
    return kernel(function, fastmath={"contract", "reassoc", "arcp", "nsz"})


def borrowing_kernel(function: Function) -> Function:
    """A kernel that makes no array of its own.

    numba then counts no references, which is most of the cost of passing tuples of arrays around.
    """
    return kernel(function, _nrt=False)


def kernel_part(function: Callable[..., Any]) -> Callable[..., Any]:
    """For a `borrowing_kernel`. It compiles far sooner than `inlined`, and ends up inlined too."""
    options: dict[str, Any] = {"_nrt": False, "forceinline": True, "error_model": "numpy"}
    # Python never calls it, and the code to unpack its arguments would take long to compile.
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    return numba.njit(inline="always")(function)
