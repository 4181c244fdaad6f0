"""An unpickler that accepts only documented names, plain data and the tests' own classes."""

import io
import pickle

from .interface import collect_public_names

DOCUMENTED_NAMES = set(collect_public_names())
OTHER_PACKAGES = {"builtins", "copyreg", "functools", "math", "numpy", "tests"}
USER_PACKAGES = {"drives with splines": ["scipy"]}  # needed by user-supplied attributes


def load_restricted(data, other_packages=()):
    class RestrictedUnpickler(pickle.Unpickler):
        def find_class(self, module, name):
            is_documented = f"{module}:{name.partition('.')[0]}" in DOCUMENTED_NAMES
            is_allowed = module.partition(".")[0] in {*OTHER_PACKAGES, *other_packages}
            assert is_documented or is_allowed, f"the pickle holds {module}.{name}"
            return super().find_class(module, name)

    return RestrictedUnpickler(io.BytesIO(data)).load()
