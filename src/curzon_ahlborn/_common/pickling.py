"""The pickle format, which depends on no private module, class or attribute name.

- A function is saved under its documented path, which `publish_names` makes its ``__module__``.
- A class is saved as a call of `resolve_class`. It keeps its ``__module__``, by which ``inspect``
  finds its source.
- An instance is saved as a state with stable keys, and without its caches: see `Picklable`.

The registered names and the state keys are the format. Any other name may change.
"""

import copyreg
import inspect
import pickle
from abc import ABCMeta
from annotationlib import Format, get_annotations
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any, ClassVar, Self

PACKAGE = __name__.partition(".")[0]
FORMAT_KEY = "curzon_ahlborn_format"  # the key of the format's version in an instance's state

_class_names: dict[type, tuple[str, str]] = {}
_published_functions: set[object] = set()


def resolve_class(module: str, name: str) -> type:
    """Return the class that a pickle refers to as ``name`` in the public ``module``.

    Pickles call this as they load, so that they do not depend on where a class is defined.
    """
    import_module(module)  # which registers its classes
    for cls, registered_name in _class_names.items():
        if registered_name == (module, name):
            return cls
    raise pickle.UnpicklingError(f"{module} has no class {name!r}; a later release may have it")


class NamedType(ABCMeta):
    """The metaclass of the classes that are pickled under their registered names."""


def _reduce_class(cls: NamedType) -> Any:
    """Return the pickle reduction of ``cls``: its registered name if it has one."""
    if cls in _class_names:
        return resolve_class, _class_names[cls]
    return cls.__qualname__  # a user's subclass


copyreg.pickle(NamedType, _reduce_class)


def register_class[T: type](name: str, module: str = PACKAGE) -> Callable[[T], T]:
    """Give a class its ``name`` in pickles. Importing the public ``module`` must define it."""

    def register(cls: T) -> T:
        _class_names[cls] = module, name
        return cls

    return register


def find_registered_base(cls: type) -> tuple[Any, str] | tuple[None, None]:
    """Return ``cls`` or its nearest registered base class, and the registered name."""
    for base in cls.__mro__:
        if base in _class_names:
            return base, _class_names[base][1]
    return None, None


def publish_names(module: str, names: Iterable[str]) -> None:
    """Make pickles refer to these functions and classes, and their methods, through ``module``."""
    values = {name: getattr(import_module(module), name) for name in names}
    classes = {name: value for name, value in values.items() if inspect.isclass(value)}
    for name, cls in classes.items():
        register_class(name, module)(cls)
        if not isinstance(cls, NamedType) and cls.__module__ != module:
            cls.__module__ = module
    # A method takes the name of the class that defines it, or else of the first that inherits it.
    members = list(values.items())
    for list_attributes in (vars, dir):
        for name, cls in classes.items():
            attributes = (key for key in list_attributes(cls) if not key.startswith("_"))
            members += [(f"{name}.{key}", getattr(cls, key)) for key in attributes]
    for name, member in members:
        is_own_function = inspect.isfunction(member) and member.__module__.startswith(PACKAGE)
        if is_own_function and member not in _published_functions:
            member.__module__ = module
            member.__qualname__ = name
            _published_functions.add(member)


def make_state(values: Mapping[str, Any], user_attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the pickled state of a `Picklable`."""
    return {FORMAT_KEY: 1, "values": values, "user_attributes": user_attributes}


class Picklable(metaclass=NamedType):
    """An object that is pickled as values under stable keys, and any attributes that a user added.

    ``_PICKLED_ATTRIBUTES`` maps keys to attributes. A dataclass's other fields are their own keys.
    """

    _PICKLED_ATTRIBUTES: ClassVar[Mapping[str, str]] = {}

    def _get_values(self) -> dict[str, Any]:
        base, _ = find_registered_base(type(self))
        attributes = self._PICKLED_ATTRIBUTES
        names = [field.name for field in fields(base)] if is_dataclass(base) else []
        keys = {name: name for name in names if name not in attributes.values()}
        return {key: getattr(self, name) for key, name in {**keys, **attributes}.items()}

    def _set_values(self, values: Mapping[str, Any]) -> None:
        for key, value in values.items():
            vars(self)[self._PICKLED_ATTRIBUTES.get(key, key)] = value

    def __getstate__(self) -> dict[str, Any]:
        attributes = merge_slots(object.__getstate__(self))
        own_names = _list_own_attributes(find_registered_base(type(self))[0])
        added = {name: value for name, value in attributes.items() if name not in own_names}
        return make_state(self._get_values(), added)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if FORMAT_KEY not in state:
            raise pickle.UnpicklingError(
                f"the state of this {type(self).__name__} has no {FORMAT_KEY!r}; "
                "open a pickle of release 1.x with curzon_ahlborn.load_pickle"
            )
        for name, value in state["user_attributes"].items():
            object.__setattr__(self, name, value)
        self._set_values(state["values"])


class Reconstructible(Picklable):
    """An object that keeps its constructor's arguments as attributes, and is rebuilt from them."""

    def _get_values(self) -> dict[str, Any]:
        base, _ = find_registered_base(type(self))
        return {name: getattr(self, name) for name in inspect.signature(base).parameters}  # type: ignore[arg-type]

    def _set_values(self, values: Mapping[str, Any]) -> None:
        base: Any = find_registered_base(type(self))[0]
        base.__init__(self, **values)

    def __replace__(self, /, **changes: Any) -> Self:
        return type(self)(**self._get_values() | changes)


def merge_slots(state: Any) -> dict[str, Any]:
    """Merge Python's default state, which is a pair if the class has slots, into one dictionary."""
    parts = state if isinstance(state, tuple) else (state,)
    return {name: value for part in parts if part for name, value in part.items()}


@cache
def _list_own_attributes(cls: type) -> set[str]:
    """Return the instance attributes that the package's ``cls`` assigns, declares or caches."""
    names: set[str] = set()
    for base in cls.__mro__:
        if issubclass(base, Picklable):
            names.update(vars(base)["__static_attributes__"])
            names.update(get_annotations(base, format=Format.STRING))
            names.update(
                key for key, value in vars(base).items() if isinstance(value, cached_property)
            )
    return names
