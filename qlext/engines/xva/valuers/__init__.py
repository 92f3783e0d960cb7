"""Valuers add the value of some positions, in the base currency, to an array of [point, path].

Each module here registers the kind of position that it values, and is found without being listed. What they are
built from is in `parts`.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
