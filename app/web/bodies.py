"""What a request carries: JSON for the API, and a form for a page."""

from typing import Annotated

from fastapi import Depends, Request
from pydantic import ConfigDict
from starlette.datastructures import UploadFile

from app.forms import Form
from engine.spec import Spec


class Body(Spec):
    """A request body. An unknown key is refused, with the nearest known one."""

    # FastAPI wraps a body in a field of its own, which pydantic warns about if it is built late.
    model_config = ConfigDict(defer_build=False)


async def _posted(request: Request) -> Form:
    items = (await request.form()).multi_items()
    return Form(
        {name: value for name, value in items if isinstance(value, str)},
        {name: value for name, value in items if isinstance(value, UploadFile)},
    )


Posted = Annotated[Form, Depends(_posted)]
