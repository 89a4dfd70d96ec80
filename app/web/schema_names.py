"""The names under which the OpenAPI document publishes schemas. Generated clients depend on them."""

import json
import re
from typing import Any

# By the name that FastAPI gives a class today, the name that a release gave it.
PUBLISHED = {
    "app__recording__revisions__FieldChange": "app__patients__revisions__FieldChange",
}
_REFERENCE = re.compile(r'(?<="#/components/schemas/)[^"]+')


def with_published_names(document: dict[str, Any]) -> dict[str, Any]:
    renamed: dict[str, Any] = json.loads(
        _REFERENCE.sub(lambda found: PUBLISHED.get(found[0], found[0]), json.dumps(document))
    )
    schemas = renamed["components"]["schemas"]
    for name, published in PUBLISHED.items():
        schemas[published] = schemas.pop(name) | {"title": published.rpartition("__")[2]}
    renamed["components"]["schemas"] = dict(sorted(schemas.items()))
    return renamed
