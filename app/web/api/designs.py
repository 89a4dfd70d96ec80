"""The engine without a trial."""

from functools import cache
from typing import Any

from pydantic import BaseModel, Field

from app.web.bodies import Body
from app.web.guards import Account
from app.web.routing import api_router, calculation
from engine import Decision, Design, InputError, decide, load_design
from engine.designs.registry import design_types, example

router = api_router("Designs")


class DesignType(BaseModel):
    type: str
    name: str
    family: str
    summary: str
    json_schema: dict[str, Any] = Field(serialization_alias="schema")
    example: dict[str, Any]


class Question(Body):
    design: dict[str, Any] = Field(description="As in `GET /designs`.", examples=[example("crm")])
    patients: list[dict[str, Any]] | str = Field(
        description="Patients, or an outcome string.", examples=["1NNN 2NTN"]
    )
    seed: int = Field(0, strict=True, description="Changes randomised assignments only.")


def design_in(document: dict[str, Any]) -> Design:
    """The design under a request's `design` key."""
    try:
        return load_design(document)
    except InputError as error:
        raise error.under("design") from None


@cache
def _catalogue() -> list[DesignType]:
    return [
        DesignType(
            type=key,
            name=kind.name,
            family=kind.family,
            summary=kind.summary,
            json_schema=kind.model_json_schema(),
            example=example(key),
        )
        for key, kind in design_types().items()
    ]


@router.get("/designs")
def list_designs(_: Account) -> list[DesignType]:
    return _catalogue()


@router.post("/recommend")
@calculation
def recommend(question: Question, _: Account) -> Decision:
    """One decision. Nothing is stored."""
    return decide(design_in(question.design), question.patients, seed=question.seed)
