"""The outputs that a user can add to the view. Each module here is one, and has two names:

`options`, a decorator that adds click options whose parameter names begin with the module's name,
and `open_output(notify, **those_options)`, which gives None when the output is not asked for.
"""

import importlib
import pkgutil
from contextlib import contextmanager
from typing import Any, Callable, Dict, Iterator

from edge.outputs.base import Output
from edge.outputs.fan_out import FanOut

_MODULES = {
    name: importlib.import_module(f"{__name__}.{name}")
    for name in sorted(module.name for module in pkgutil.iter_modules(__path__))
}


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `open_outputs` takes."""
    for module in _MODULES.values():
        command = module.options(command)
    return command


def take_output_options(options: Dict[str, Any]) -> Dict[str, Any]:
    """Remove the outputs' options from a command's, and return them."""
    return {key: options.pop(key) for key in list(options) if key.startswith(tuple(_MODULES))}


@contextmanager
def open_outputs(view: Output, options: Dict[str, Any]) -> Iterator[Output]:
    """One output that feeds `view` and all that `options` ask for."""
    fan_out = FanOut(view)
    with fan_out:
        for name, module in _MODULES.items():
            its_own = {key: value for key, value in options.items() if key.startswith(name)}
            output = module.open_output(fan_out.notify, **its_own)
            if output is not None:
                fan_out.add(f"--{name}", output)
        yield fan_out
