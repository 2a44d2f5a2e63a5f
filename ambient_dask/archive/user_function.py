"""A user's function, named as "module:function", which the driver finds and any worker can run.

The driver reads the module's text once, and that text travels with each task. So the code that runs is the code
that was fingerprinted, whatever becomes of the file and whatever a worker has imported before.
"""

import hashlib
import importlib
import importlib.util
import sys
import threading
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from ambient_dask.errors import UsageError

Modules = dict[str, ModuleType]

# A script that calls sys.exit must not end the driver or a worker.
USER_ERRORS = (Exception, SystemExit)

_IMPORTS = threading.RLock()  # sys.path and sys.modules belong to all threads


@dataclass(frozen=True)
class UserFunction:
    """A function with the text of its module. It can be called, and pickled."""

    module: str
    function: str
    path: Path
    """The module's file."""
    folder: Path | None
    """Where the module and its siblings are imported from. None for an installed module."""
    text: str = field(repr=False)
    """With a line feed at the end of each line, whatever the file has."""
    reading: str = field(default_factory=lambda: uuid.uuid4().hex, repr=False)
    """Differs each time that the file is read, so that a worker imports the siblings anew for each run."""

    @property
    def digest(self) -> str:
        """Of the module's text."""
        return hashlib.blake2b(self.text.encode(), digest_size=8).hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        with _IMPORTS:
            modules = _imported(self)
            with _visible(self, modules):
                return getattr(modules[self.module], self.function)(*arguments)

    def __dask_tokenize__(self) -> tuple[str, ...]:
        return self.module, self.function, str(self.path), self.digest


def find_function(name: str, folder: Path, key: str) -> UserFunction:
    """Find "module:function" in `folder`, or else among the installed modules, and check that it can be imported.

    `key` is the setting that gave the name, for the messages.
    """
    module, _, function = name.partition(":")
    setting = f'{key} = "{name}"'
    path = None
    try:
        local_path = _file_in(folder, module)
        path = local_path or _installed_file(module)
        if path:
            text = importlib.util.decode_source(path.read_bytes())
            found = UserFunction(module, function, path, folder if local_path else None, text)
            with _IMPORTS:
                namespace = _imported(found)[module]
    except USER_ERRORS as error:
        raise UsageError(
            f"{setting}: {path or module} cannot be imported: {describe_error(error, str(path))}.\n"
            "Correct the module, or install what it imports."
        ) from None
    if not path:
        raise UsageError(
            f"{setting}: there is no {module.replace('.', '/')}.py in {folder}, and no installed module of that name "
            "with Python source.\nPut the file there, or correct the name."
        )
    if not callable(getattr(namespace, function, None)):
        raise UsageError(f"{setting}: {path} has no function {function}.\nDefine it there, or correct the name.")
    return found


def name_of(function: Callable[..., Any]) -> str:
    """Any function's name, as "module:function"."""
    if isinstance(function, UserFunction):
        return f"{function.module}:{function.function}"
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def file_of(function: Callable[..., Any]) -> str:
    """The file that defines a function, as a traceback names it. Empty if that is unknown."""
    if isinstance(function, UserFunction):
        return str(function.path)
    return function.__code__.co_filename if hasattr(function, "__code__") else ""


def describe_error(error: BaseException, file: str) -> str:
    """An exception on one line, with the last line of the user's `file` that it passed through."""
    message = " ".join(str(error).split()).rstrip(".")
    description = f"{type(error).__name__}: {message}" if message else type(error).__name__
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    return f"{description} ({Path(file).name}, line {lines[-1]})" if lines else description


def _file_in(folder: Path, module: str) -> Path | None:
    """The source of a module under a folder. As in Python, a package comes before a plain file."""
    stem = folder.joinpath(*module.split("."))
    return next((path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file()), None)


def _installed_file(module: str) -> Path | None:
    """The source of an installed module."""
    importlib.invalidate_caches()
    try:
        with _IMPORTS:
            spec = importlib.util.find_spec(module)
    except ModuleNotFoundError as error:
        if f"{module}.".startswith(f"{error.name}."):  # its package is missing, and not something that this imports
            return None
        raise
    return Path(spec.origin) if spec and spec.origin and spec.origin.endswith(".py") else None


@lru_cache(maxsize=4)
def _imported(user: UserFunction) -> Modules:
    """Execute the module's text, once in each process. Returns it with what it has imported from its folder."""
    modules: Modules = {}
    importlib.invalidate_caches()  # the files may be newer than this process
    with _visible(user, modules):
        if package := user.module.rpartition(".")[0]:
            importlib.import_module(package)
        loader = SourceFileLoader(user.module, str(user.path))
        spec = importlib.util.spec_from_file_location(user.module, user.path, loader=loader)
        assert spec
        module = importlib.util.module_from_spec(spec)
        sys.modules[user.module] = module
        exec(compile(user.text, user.path, "exec", dont_inherit=True), module.__dict__)
    return modules


@contextmanager
def _visible(user: UserFunction, modules: Modules) -> Iterator[None]:
    """Let `import` see a user's folder and `modules` for a while. What it loads from that folder joins `modules`.

    Afterwards the process is as it was, so that two projects with modules of one name never meet.
    """
    # Top-level packages that are the user's. Of an installed package, only the one module is replaced.
    packages = {_package(name) for name in (user.module, *modules)} if user.folder else set()

    def take_out() -> Modules:
        names = [name for name in list(sys.modules) if name == user.module or _package(name) in packages]
        return {name: sys.modules.pop(name) for name in names}

    displaced = take_out()
    sys.modules.update(modules)
    names_before = set(sys.modules)
    path_before = list(sys.path)
    bytecode_before = sys.dont_write_bytecode
    if user.folder:
        sys.path.insert(0, str(user.folder))
        # Python would trust cached bytecode after an edit that keeps a file's size and second.
        sys.dont_write_bytecode = True
    try:
        yield
    finally:
        if user.folder:
            new_packages = [name for name in set(sys.modules) - names_before if "." not in name]
            packages.update(name for name in new_packages if _lies_in(user.folder, name))
            # Entries that the module itself has added stay, for the imports within its functions.
            if sys.path.count(str(user.folder)) > path_before.count(str(user.folder)):
                sys.path.remove(str(user.folder))
        modules.update(take_out())
        sys.modules.update(displaced)
        sys.dont_write_bytecode = bytecode_before


def _package(module: str) -> str:
    return module.partition(".")[0]


def _lies_in(folder: Path, name: str) -> bool:
    """Whether an imported top-level module is a file or a package directly in a folder."""
    spec = getattr(sys.modules[name], "__spec__", None)
    if spec is None:
        return False
    places = spec.submodule_search_locations or [spec.origin]
    return any(place and Path(place).parent == folder for place in places)
