"""A digest of a function and of everything it uses, which is the same in every process.

A pickle would not do: its bytes change with file names, line numbers and the order of sets.
"""

import dataclasses
import functools
import hashlib
import inspect
import os
import random
import site
import sys
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from jcrr.runtime.code_digest import captured, nested_code

GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
# jcrr's own objects count by what a user sees of them: what was stated, and what jcrr computed from that.
# Stores hold digests of these attributes, so the lists must never change.
PUBLIC = {
    "Model": (("data", "specification"), ("parameter_names", "grid")),
    "Fit": (("model",), ("theta", "sp", "c_hat")),
    "Bootstrap": (("fit", "method", "reselect", "smoothing_bias", "seed"), ("draws",)),
    "Posterior": (("model", "prior_only", "seed"), ("draws", "sds")),
    "Ranking": (("fits", "criterion"), ("columns", "values")),
}


def fingerprint(value: object, *, source: bool = False, computed: bool = True) -> str:
    """Digest `value`. The user's own functions count by their code, and installed ones by their name.

    Code is taken as bytecode, which is what runs and has no comments, or with `source` as its text,
    which outlasts a version of Python. Without `computed`, estimates and the reader's notes are left out.
    """
    return _Digester(source, computed).digest(value)


@functools.cache
def _is_installed(module: str | None) -> bool:
    if module is None or module == "__main__":
        return False
    if module.partition(".")[0] in ("jcrr", *sys.builtin_module_names):
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    homes = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return file is not None and (
        "site-packages" in Path(file).parts or any(Path(file).is_relative_to(home) for home in homes)
    )


class _Digester:
    def __init__(self, source: bool, computed: bool) -> None:
        self.source, self.computed = source, computed
        # Holding each value keeps its id from being used again.
        self.known: dict[int, tuple[object, str]] = {}

    def digest(self, value: Any) -> str:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item() if value.dtype != np.longdouble else float(value)
        if value is None or type(value) in (bool, int, float, complex, str):
            return repr(value)
        if id(value) not in self.known:
            self.known[id(value)] = value, "cycle"
            total = hashlib.sha256()
            for part in self.parts(value):
                total.update((part if isinstance(part, bytes) else self.digest(part).encode()) + b"\0")
            self.known[id(value)] = value, total.hexdigest()
        return self.known[id(value)][1]

    def parts(self, value: Any) -> list[Any]:
        """What makes `value` what it is: bytes, and values that are digested in turn."""
        if name := _own_class(value, *PUBLIC):
            stated, computed = PUBLIC[name]
            return [type(value), *(getattr(value, each) for each in stated + computed * self.computed)]
        if _own_class(value, "Specification"):
            # An option that a later version adds is None, False or empty where it is not used.
            given = value.arguments().items()
            return sorted((k, v) for k, v in given if v is not None and v is not False and v != {})
        match value:
            case bytes():
                return [value]
            case list() | tuple():
                return [type(value).__name__, *value]
            case set() | frozenset():
                return ["set", *sorted(self.digest(member) for member in value)]
            case Mapping():
                return ["mapping", *value.items()]
            case os.PathLike():
                return ["path", os.fspath(value)]
            case pd.DataFrame():
                return ["frame", *value.items()]
            case pd.Series():
                return ["series", value.index.tolist(), value.to_numpy()]
            case np.ndarray() if not np.ma.isMaskedArray(value):
                cells = value.ravel().tolist() if value.dtype.hasobject else value.tobytes()
                return [str(value.dtype), value.shape, cells]
            case ModuleType():
                return ["module", value.__name__]
            case CodeType():
                return [value.co_code, value.co_exceptiontable, value.co_names, value.co_consts]
            case FunctionType():
                return self.function_parts(value)
            case MethodType():
                return [value.__func__, value.__self__]
            case functools.partial():
                return [value.func, value.args, value.keywords]
            case property():
                return [value.fget]
            case functools.cached_property():
                return [value.func]
            case type() if _is_installed(value.__module__):
                return [value.__module__.partition(".")[0], value.__qualname__]
            case type():
                members = vars(value).items()
                own = {k: v for k, v in members if inspect.isfunction(v) or not k.startswith(("__", "_abc_"))}
                return [value.__bases__, own]
        if dataclasses.is_dataclass(value) and not (callable(value) and hasattr(value, "__wrapped__")):
            return [type(value), *self.fields(value)]
        return _object_parts(value)

    def fields(self, value: Any) -> Iterator[Any]:
        """A field with `metadata={"added": True}` is newer than some stores, so it counts only when used."""
        for field in dataclasses.fields(value):
            member = getattr(value, field.name, None)
            if field.metadata.get("added"):
                factory = field.default_factory
                default = field.default if factory is dataclasses.MISSING else factory()
                if self.digest(member) != self.digest(default):
                    yield field.name, member
            elif self.computed or not (field.name == "notes" and _own_class(value, "Encounters")):
                yield member

    def function_parts(self, function: FunctionType) -> list[Any]:
        module = function.__globals__.get("__name__")
        if _is_installed(module):
            # A library's decorator holds the user's function in its closure.
            inner = [value for value in captured(function).values() if _is_users_function(value)]
            return [str(module).partition(".")[0], function.__qualname__, inner]
        code, variables = function.__code__, captured(function)
        attributes = sorted({name for inner in nested_code(code) for name in inner.co_names})
        used = [_used(value, attributes, set()) for value in variables.values()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        if self.source:
            try:
                return [textwrap.dedent(inspect.getsource(code)), defaults, used]
            except OSError:
                pass  # typed at a prompt, so the bytecode is all there is
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        return [code, arguments, defaults, used]


def _own_class(value: object, *names: str) -> str | None:
    """Which of these classes of jcrr the value has. Importing them to ask would start JAX in every study."""
    own = (kind.__name__ for kind in type(value).__mro__ if str(kind.__module__).startswith("jcrr."))
    return next((name for name in own if name in names), None)


def _is_users_function(value: object) -> bool:
    return isinstance(value, FunctionType) and not _is_installed(value.__globals__.get("__name__"))


def _used(value: Any, attributes: list[str], seen: set[str]) -> Any:
    """Of a module of the user's own, the members that a function may name; any other value whole."""
    if not isinstance(value, ModuleType) or _is_installed(value.__name__) or value.__name__ in seen:
        return value
    members, seen = vars(value), seen | {value.__name__}
    return {name: _used(members[name], attributes, seen) for name in attributes if name in members}


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, GENERATORS):
        # SciPy's distributions hold NumPy's global generator, whose state differs in every process.
        return [kind]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [kind, value.__wrapped__]
    if kind.__name__ == "ArrayImpl":
        return [np.asarray(value)]
    try:
        recipe: Any = value.__reduce_ex__(4)
    except Exception:  # a lock, a file or the like, which has no value to compare
        return [kind, getattr(value, "__name__", None)]
    if isinstance(recipe, str):
        return [kind, recipe]
    arguments = recipe[1]
    state = recipe[2] if len(recipe) > 2 else None
    contents = recipe[3:]
    if isinstance(state, dict):
        caches = {k for k in state if isinstance(getattr(kind, str(k), None), functools.cached_property)}
        state = {name: member for name, member in state.items() if name not in caches}
    return [kind, arguments, state, *(list(part) for part in contents if isinstance(part, Iterator))]
