"""Signatures that list a class's options, for help() and the editors of notebooks."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from types import MethodType
from typing import Any

Options = Callable[[Any], Mapping[str, Any]]


def _with_options(function: Callable[..., Any], options: Mapping[str, Any]) -> inspect.Signature:
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
        for name, default in options.items()
        if name.isidentifier() and name[0] != "_" and name not in signature.parameters
    ]
    is_open = rest.kind is rest.VAR_KEYWORD
    return signature.replace(parameters=[*named, *added, rest]) if is_open else signature


class ConstructorSignature:
    """For a class's `__signature__`."""

    def __init__(self, options: Options) -> None:
        self._options = options

    def __get__(self, instance: object, cls: Any) -> inspect.Signature | None:
        if instance is not None:
            return None
        whole = _with_options(cls.__init__, self._options(cls))
        return whole.replace(parameters=list(whole.parameters.values())[1:])


class ClassMethodWithOptions(classmethod):  # type: ignore[type-arg, unused-ignore]
    """Each subclass sees it with the options of its own."""

    def __init__(self, function: Callable[..., Any], options: Options) -> None:
        super().__init__(function)
        self._options = options

    def __get__(self, instance: object, cls: Any = None) -> Any:
        @wraps(function := self.__func__)
        def method(*arguments: Any, **options: Any) -> Any:
            return function(*arguments, **options)

        vars(method)["__signature__"] = _with_options(function, self._options(cls))
        return MethodType(method, cls)
