"""The public names of whichever version of the package is imported, and their parameters."""

import inspect
import pickle
from importlib import import_module

MODEL_NAMES = {
    "curzon_ahlborn.models": ("Columns", "Controls", "Equation", "LinearModel"),
    "curzon_ahlborn.models.interface": ("Model", "Transfer"),
}


def format_parameters(function):
    """Return a list like ``["cycle", "order=4", "*rng=None"]``, where * marks keyword-only."""
    prefixes = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        prefixes.get(parameter.kind.name, "")
        + parameter.name
        + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")
        for parameter in inspect.signature(function).parameters.values()
    ]


def collect_public_names():
    """Return the functions and classes of the API page, keyed by "module:name"."""
    public = {}
    for path in ("curzon_ahlborn", "curzon_ahlborn.plot", "curzon_ahlborn.notebook"):
        module = import_module(path)
        public |= {f"{path}:{name}": getattr(module, name) for name in module.__all__}
    for path, names in MODEL_NAMES.items():
        module = import_module(path)
        public |= {f"{path}:{name}": getattr(module, name) for name in names}
    return public


def pickle_public_names():
    """Return the pickle of each public function, class and method, as Latin-1 text."""
    callables = {path: value for path, value in collect_public_names().items() if callable(value)}
    for path, value in list(callables.items()):
        if inspect.isclass(value):
            methods = inspect.getmembers(value, inspect.isfunction)
            callables |= {f"{path}.{name}": method for name, method in methods if name[0] != "_"}
    return {
        path: pickle.dumps(value, protocol=4).decode("latin-1")
        for path, value in callables.items()
        if value.__module__.startswith("curzon_ahlborn")
    }


def collect_signatures():
    """Return the parameters of each name of the API page, or None if it is not callable."""
    public = collect_public_names()
    signatures = dict.fromkeys(public)
    for path, value in public.items():
        if inspect.isclass(value):
            for name in dir(value):
                member = getattr(value, name)
                if not name.startswith("_") and not hasattr(Warning, name):
                    signatures[f"{path}.{name}"] = (
                        format_parameters(member) if callable(member) else None
                    )
        if callable(value) and not path.endswith(("Warning", ":Law", ":Transfer")):
            signatures[path] = format_parameters(value)
    return signatures
