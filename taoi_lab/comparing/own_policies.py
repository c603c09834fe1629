"""A user's function that builds a policy for a scenario: loaded, sent to workers, fingerprinted.

The user's own code travels by value, so a worker needs no copy of it. Code counts as the user's own
unless its file is in the standard library, an installed package, or this project.
"""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import io
import marshal
import pickle
import random
import site
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from taoi_gym import InputError
from taoi_gym.compiling import PACKAGES
from taoi_gym.errors import choice

_PROJECT = Path(__file__).resolve().parents[2]
_CACHED: Any = type(functools.cache(print))
_LIBRARIES = (
    *(Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "purelib", "platlib")),
    *(Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())),
    *(_PROJECT / package for package in PACKAGES),
)


@functools.cache
def _is_own_file(file: str | None) -> bool:
    if not file or file.startswith("<frozen") or file.endswith((".so", ".pyd", ".pyx")):
        return False
    return not any(map(Path(file).resolve().is_relative_to, _LIBRARIES))


def _is_own(thing: Any) -> bool:
    """For a module, a class or a function."""
    if isinstance(thing, types.FunctionType) and _is_own_file(thing.__code__.co_filename):
        return thing.__code__.co_filename != "<string>" or _is_own(
            sys.modules.get(thing.__module__)
        )
    module = thing if inspect.ismodule(thing) else sys.modules.get(getattr(thing, "__module__", ""))
    if isinstance(thing, type | types.FunctionType) and "<locals>" in thing.__qualname__:
        return True
    name, file = (vars(module).get(key) if module else None for key in ("__name__", "__file__"))
    return name == "__main__" or _is_own_file(file)


def in_own_code(error: BaseException) -> str:
    """The error, after the last line of the user's code that it passed."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if _is_own_file(f.filename)]
    frames = [frame for frame in frames if frame.filename != "<string>"] or frames
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: SyntaxError: {error.msg}"
    return (
        f"{frames[-1].filename}, line {frames[-1].lineno}, in {frames[-1].name}: {text}"
        if frames
        else text
    )


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        yield from _codes(constant) if isinstance(constant, types.CodeType) else ()


def _sources(names: set[str], seen: set[str]) -> Iterator[bytes]:
    """Those of the user's modules of these names, and of any that they import."""
    for name in sorted({name.partition(".")[0] for name in names if name} - seen):
        seen.add(name)
        with contextlib.suppress(ImportError, ValueError, OSError, SyntaxError):
            if (
                (spec := importlib.util.find_spec(name))
                and spec.has_location
                and _is_own_file(spec.origin)
            ):
                file = Path(str(spec.origin))
                for path in (
                    sorted(file.parent.rglob("*.py")) if file.stem == "__init__" else [file]
                ):
                    yield (source := path.read_bytes())
                    nodes = [
                        n
                        for n in ast.walk(ast.parse(source))
                        if isinstance(n, ast.Import | ast.ImportFrom)
                    ]
                    yield from _sources(
                        {getattr(n, "module", None) or a.name for n in nodes for a in n.names}, seen
                    )


class _Fingerprint(pickle.Pickler):
    """Writes the same bytes in each process, unless the code or a value that it reaches differs."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self._seen: dict[int, tuple[int, Any]] = {}

    def _function(self, function: types.FunctionType) -> tuple:
        codes = [*_codes(function.__code__)]
        steps = [step for code in codes for step in dis.get_instructions(code)]
        used = sorted(
            {name for code in codes for name in code.co_names} & function.__globals__.keys()
        )
        imported = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
        if any({"import_module", "__import__"} & {*code.co_names} for code in codes):
            imported |= {c for code in codes for c in code.co_consts if isinstance(c, str)}
        return (
            function.__code__,
            [(name, function.__globals__[name]) for name in used],
            [cell.cell_contents for cell in function.__closure__ or ()],
            (function.__defaults__, function.__kwdefaults__, vars(function)),
            [*_sources(imported, set())],
        )

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, set | frozenset):
            return sorted(thing, key=repr)
        if isinstance(thing, types.CodeType):
            return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames
        if isinstance(thing, staticmethod | classmethod | property | functools.cached_property):
            return [getattr(thing, name, None) for name in ("__func__", "fget", "fset", "func")]
        if inspect.ismodule(thing) or isinstance(thing, type | types.FunctionType):
            return self._named(thing)
        if callable(thing) and isinstance(
            inner := getattr(thing, "__wrapped__", None), types.FunctionType
        ):
            return [inner]  # as under functools.cache or numba.njit
        return None

    def _named(self, thing: Any) -> Any:
        if not _is_own(thing):
            return (
                getattr(thing, "__module__", ""),
                thing.__name__,
                getattr(thing, "__version__", None) if inspect.ismodule(thing) else None,
            )
        if id(thing) in self._seen:
            return self._seen[id(thing)][0]
        self._seen[id(thing)] = len(self._seen), thing
        if isinstance(thing, types.FunctionType):
            return self._function(thing)
        internal = {"_abc_impl"}
        members = [
            (name, value)
            for name, value in vars(thing).items()
            if name not in internal
            and (not name.startswith("__") or isinstance(value, types.FunctionType))
            and not inspect.ismemberdescriptor(value)
            and not type(value).__name__.startswith("_tuple")
        ]
        return getattr(thing, "__bases__", ()), members


def _with_cache(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


class _Pickler(cloudpickle.Pickler):
    """Keeps the names of files in code, which an error must give, and copies cached functions."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, types.CodeType):
            return marshal.loads, (marshal.dumps(thing),)
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, _CACHED) and _is_own(thing.__wrapped__):
            return _with_cache, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    own = {
        m.__name__: m
        for name, m in [*sys.modules.items()]
        if inspect.ismodule(m) and _is_own(m) and vars(m).get("__name__") == name not in already
    }
    with contextlib.ExitStack() as stack:
        for module in own.values():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, from which a user's policy may draw, and then restore them."""
    before = random.getstate(), np.random.get_state()
    random.seed(seed), np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(before[0]), np.random.set_state(before[1])


def build(function: Callable[..., Any], system: Any, seed: int) -> Any:
    takes_seed = "seed" in inspect.signature(function).parameters
    if (policy := function(system, seed=seed) if takes_seed else function(system)) is None:
        raise InputError("the function that builds the policy returned None")
    return policy


@dataclass(frozen=True)
class Packed:
    """Each job unpacks its own copy, so no state passes from one to the next."""

    pickled: bytes
    digest: str

    @classmethod
    def of(cls, name: str, function: Callable[..., Any]) -> "Packed":
        try:
            with _by_value():
                _Pickler(file := io.BytesIO()).dump(function)
        except Exception as error:
            raise InputError(
                f"the policy {name!r} cannot be sent to a worker: {error}. Make such objects "
                "within the function that builds the policy"
            ) from None
        pickled = file.getvalue()
        try:
            _Fingerprint(canonical := io.BytesIO()).dump(function)
        except Exception:  # these bytes can differ without a change, which only costs a new run
            return cls(
                pickled, hashlib.sha256(pickled + random.SystemRandom().randbytes(16)).hexdigest()
            )
        return cls(pickled, hashlib.sha256(canonical.getvalue()).hexdigest())

    def build(self, system: Any, seed: int) -> Any:
        return build(pickle.loads(self.pickled), system, seed)


def is_file_name(text: object) -> bool:
    return isinstance(text, str) and ".py" in text.lower()


def load(text: str) -> tuple[str, Callable[..., Any]]:
    """The name and the function for FILE.py:FUNCTION. This runs the file, whose folder stays on the
    import path as a script's does."""
    file, colon, name = text.rpartition(":")
    if not (colon and name.isidentifier()):
        raise InputError(f"name the function too, as in {text.rstrip(':')}:my_policy")
    source = (path := Path(file).expanduser().resolve()).read_bytes()
    sys.path[:0] = [str(path.parent)] * (str(path.parent) not in sys.path)
    module = types.ModuleType(f"_policy_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(in_own_code(error)) from None
    defined = [
        key for key, value in vars(module).items() if callable(value) and not key.startswith("__")
    ]
    return name, getattr(module, choice(f"function in {file}:", name, defined))


def load_all(texts: Sequence[str]) -> dict[str, Callable[..., Any]]:
    """Each is named after its function or, where two are alike, by its whole text."""
    found = {text: load(text) for text in texts}
    names = [name for name, _ in found.values()]
    return {text if names.count(name) > 1 else name: f for text, (name, f) in found.items()}


@contextlib.contextmanager
def reported(any_own: bool) -> Iterator[None]:
    """For a command: an error in the user's code becomes bad input, with its line."""
    try:
        yield
    except Exception as error:
        if not any_own:
            raise
        raise InputError(in_own_code(error)) from None
