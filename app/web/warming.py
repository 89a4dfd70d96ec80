"""Loading the designs, their kernels and the templates while the server already answers."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from app.web.rendering import templates
from app.work import Installation
from engine import warming


def _load() -> None:
    warming.load_kernels()
    for name in templates.list_templates(["html"]):
        templates.get_template(name)
    # All this lasts as long as the process, and a request would wait each time the collector went over it.
    gc.collect()
    gc.freeze()


@contextmanager
def running(installation: Installation) -> Iterator[None]:
    if installation.settings.warm_kernels:
        installation.tasks.submit("load kernels", _load)
    yield
