"""Parts that several request bodies share."""

from pydantic import Field

from app.text import FreeText
from app.web.bodies import Body
from engine.spec import Count, Name, NonNegative


class WithPassword(Body):
    password: str = Field(strict=True, max_length=1000, description="The signer's own, asked again.")


class WithReason(Body):
    reason: FreeText


class DoseChoice(Body):
    """A level or a dose, and a group where the design has them."""

    level: Count | tuple[Count, Count] | None = None
    dose: NonNegative | tuple[NonNegative, NonNegative] | None = None
    group: Name | None = None
