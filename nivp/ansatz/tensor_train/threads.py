"""How a train uses the processor's cores.

Its matrices are too small for a threaded BLAS, whose idle threads spin and whose sums depend on
their number. So BLAS gets one thread, and a second core takes the twin's step.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, wraps
from typing import ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_serial_blas(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with _blas().limit(limits=1):
            return function(*arguments, **keywords)

    return limited


def has_second_core() -> bool:
    """Whether the process may use one. Ask outside of any call `with_serial_blas`."""
    allowed = [library["num_threads"] for library in _blas().info()]
    return min(allowed, default=os.cpu_count() or 1) > 1


def beside(main: Callable[[], Result], other: Callable[[], object]) -> Result:
    """The result of `main`, while a second thread calls `other`. Both have ended on return."""
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(other)
        result = main()
        running.result()
    return result


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
