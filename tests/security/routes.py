"""The application's routes, read from its routers."""

import re
from functools import cache
from typing import NamedTuple

from app.web.server import ROUTERS

API = "/api/v1"


class Route(NamedTuple):
    method: str
    path: str

    @property
    def is_api(self):
        return self.path.startswith(API)

    def address(self, **values):
        """A parameter that is not given is 999, which names nothing."""
        values = {"code": "T1"} | values
        return re.sub(r"\{(\w+)[^}]*\}", lambda found: values.get(found[1], "999"), self.path)


@cache
def routes():
    return [
        Route(method, route.path)
        for router in ROUTERS
        for route in router.routes
        for method in sorted(route.methods)
    ]
