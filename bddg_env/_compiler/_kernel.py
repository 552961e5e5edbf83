"""A function that is compiled on use: for Python to call, or for another kernel."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import sigutils, typing
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral

from bddg_env._compiler._bodies import Body, Style, translate
from bddg_env._compiler._cache import Types, cached
from bddg_env._compiler._linker import Program, link, load
from bddg_env._compiler._notice import compile_notice


class Kernel(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], style: Style) -> None:
        super().__init__(function, targetoptions={"nopython": True})
        self.style = style
        self._bodies: dict[Types, Body] = {}

    @global_compiler_lock
    def compile(self, signature: Any) -> Callable[..., Any]:
        """Numba calls this when Python passes new types."""
        arguments = _arguments(signature)
        if arguments not in self.overloads:
            self.add_overload(load(cached(self, arguments, "kernel", self._link)))
        return self.overloads[arguments].entry_point

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """And this when another kernel does, which needs no machine code of ours."""
        parameters, arguments = self._compiler.fold_argument_types(arguments, keywords)
        arguments = tuple(map(unliteral, arguments))  # or each constant gets its own body
        signatures = [self._body(arguments).signature]
        template = typing.make_concrete_template(self.__name__, self.__name__, signatures)
        return template, parameters, arguments, {}

    def get_overload(self, signature: Any) -> Any:
        """The key under which that kernel finds how to call us."""
        return self._bodies[_arguments(signature)].description

    def _link(self, arguments: Types) -> Program:
        compile_notice.give()
        with _collector_paused():
            return link(self._body(arguments), self.style.is_light)

    def _body(self, arguments: Types) -> Body:
        if arguments not in self._bodies:
            body = cached(self, arguments, "body", self._translate)
            self.targetctx.insert_user_function(body.description, body.description, [body])
            self._bodies[arguments] = body
        return self._bodies[arguments]

    def _translate(self, arguments: Types) -> Body:
        body = translate(self.py_func, arguments, self.style)
        gc.collect(0)  # while the garbage is still in the processor's cache
        return body


def _arguments(signature: Any) -> Types:
    return tuple(sigutils.normalize_signature(signature)[0])


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, which the garbage collector would walk repeatedly."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
