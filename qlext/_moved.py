"""Former homes of classes that users' pickles name."""

import sys
from types import ModuleType

from qlext.errors import InputError, QlextWarning
from qlext.jobs.result import JobResult

_FORMER_MODULES: dict[str, list[type]] = {
    "qlext.io": [],
    "qlext.io.job": [],
    "qlext.io.job.run": [JobResult],
    "qlext.numerics.checks": [InputError, QlextWarning],
}

for _name, _classes in _FORMER_MODULES.items():
    _module = sys.modules[_name] = ModuleType(_name)
    vars(_module).update({moved.__name__: moved for moved in _classes})
