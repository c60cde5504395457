"""A digest of the code that this process would run, taken from memory and never from files.

Files can be replaced after they were imported, so neither their contents nor their dates say what is running.
Code can reach only its arguments, defaults, enclosing variables, globals and imports, so the digest follows
those from the values that it is given. A library counts by its version. Anything else, a user's function
above all, has no digest: a missing digest costs time, and a wrong one gives wrong estimates.
"""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, reduce
from importlib import metadata
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

LIBRARIES = ("formulaic", "jax", "jaxlib", "jaxtyping", "numpy", "numpyro", "optax", "pandas", "scipy")
PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...), type(NotImplemented))


class ForeignCode(Exception):
    """Something that is not plainly jcrr's own, or a library's."""


def code_digest(value: object) -> str | None:
    try:
        return _Walk().digest(value)
    except (ForeignCode, RecursionError):
        return None


def nested_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def captured(function: FunctionType) -> dict[str, Any]:
    """The global and enclosing variables that a function reads."""
    names = _operands(function.__code__, "LOAD_GLOBAL", "LOAD_NAME")
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    return found | _enclosed(function)


def _enclosed(function: FunctionType) -> dict[str, Any]:
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            found[name] = cell.cell_contents
        except ValueError:  # not assigned yet
            continue
    return found


@cache
def _operands(code: CodeType, *operations: str) -> list[str]:
    wanted = {dis.opmap[name] for name in operations}
    bodies = [inner for inner in nested_code(code) if not wanted.isdisjoint(inner.co_code[::2])]
    return sorted(
        {step.argval for body in bodies for step in dis.get_instructions(body) if step.opcode in wanted}
    )


class _Walk:
    def __init__(self) -> None:
        # Holding each value keeps its id from being used again.
        self.known: dict[int, tuple[object, str]] = {}

    def digest(self, value: Any) -> str:
        if type(value) in PLAIN:
            return repr(value)
        if id(value) not in self.known:
            self.known[id(value)] = value, f"within {getattr(value, '__qualname__', '')}"
            words = "\0".join(map(self.digest, self.parts(value)))
            self.known[id(value)] = value, hashlib.sha256(words.encode()).hexdigest()
        return self.known[id(value)][1]

    def parts(self, value: Any) -> list[Any]:
        if isinstance(value, ModuleType):
            return [value.__name__, _version(value.__name__)]
        if getattr(value, "is_users_code", False) is True:
            raise ForeignCode
        if _is_in_a_library(value):
            return [value.__module__, value.__name__, _version(value.__module__)]
        match value:
            case tuple() | list():
                return [type(value), *value]
            case set() | frozenset():
                return ["set", *sorted(map(self.digest, value))]
            case dict():
                return [type(value), *value.items()]
            case CodeType():
                signature = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
                return [value.co_code, value.co_exceptiontable, value.co_names, value.co_consts, signature]
            case FunctionType():
                return _function_parts(value)
            case MethodType():
                return [value.__func__, value.__self__]
            case property():
                return [value.fget]
            case cached_property():
                return [value.func]
            case type() if _is_ours(value.__module__):
                return [value.__qualname__, value.__bases__, _members(value)]
            case type():
                return [value.__module__, value.__qualname__, _version(value.__module__)]
            case Mapping() if not _is_ours(type(value).__module__):
                return [type(value), *value.items()]
        if hasattr(value, "__wrapped__"):
            # A rule for derivatives is in the wrapper's public attributes.
            public = {name: each for name, each in getattr(value, "__dict__", {}).items() if name[0] != "_"}
            return [type(value), value.__wrapped__, public]
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            raise ForeignCode from None
        steps = [recipe] if isinstance(recipe, str) else recipe
        return [type(value), *(list(step) if isinstance(step, Iterator) else step for step in steps)]


def _function_parts(function: FunctionType) -> list[Any]:
    code, home = function.__code__, str(function.__globals__.get("__name__"))
    own = [code, function.__defaults__, function.__kwdefaults__]
    if home.startswith("namedtuple_"):
        return own
    if not _is_ours(home):
        return [*own, _version(home), _enclosed(function)]
    variables = captured(function)
    if "import_module" in variables:
        raise ForeignCode
    names = sorted({name for inner in nested_code(code) for name in inner.co_names})
    imports = [_version(module) for module in _operands(code, "IMPORT_NAME")]
    return [*own, imports, {name: _named(value, names) for name, value in variables.items()}]


def _named(value: Any, names: list[str]) -> Any:
    """Of a module of ours, the members that a function may name; any other value whole."""
    if isinstance(value, ModuleType) and _is_ours(value.__name__):
        return {name: vars(value)[name] for name in names if name in vars(value)}
    return value


def _members(kind: type) -> dict[str, Any]:
    """Without Python's own records, such as the annotations."""
    return {
        name: member
        for name, member in vars(kind).items()
        if not name.startswith(("__", "_abc_"))
        or isinstance(member, FunctionType | staticmethod | classmethod)
    }


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "jcrr"


def _is_in_a_library(value: Any) -> bool:
    """It is the very thing that a library has under its name, and no wrapper that took that name."""
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not isinstance(module, str) or not isinstance(name, str) or _is_ours(module):
        return False
    path = getattr(value, "__qualname__", name).split(".")
    return reduce(lambda owner, step: getattr(owner, step, None), path, sys.modules.get(module)) is value


def _version(module: str) -> str:
    """Of the library as it was imported or, if it has not been yet, as it will be."""
    package = module.partition(".")[0]
    if package in sys.stdlib_module_names:
        return sys.version
    if package not in LIBRARIES:
        raise ForeignCode
    return getattr(sys.modules.get(package), "__version__", None) or metadata.version(package)
