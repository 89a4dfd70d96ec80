"""ETags and the conditional requests of RFC 9110, section 13."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeVar, cast

from fastapi import Depends, Header, Response
from pydantic import BaseModel

from app.errors import PreconditionFailed
from app.ledger.hashing import digest

Shown = TypeVar("Shown", bound=BaseModel)

NOT_MODIFIED: dict[int | str, dict[str, Any]] = {
    304: {"description": "`If-None-Match` names the present ETag."}
}


def etag(shown: BaseModel) -> str:
    """Of the content and not the version, since an amendment or a redaction changes what is shown."""
    return f'"{digest(shown.model_dump(mode="json"))[:32]}"'


def _names(header: str, tag: str | None) -> bool:
    return tag is not None and bool({"*", tag} & {part.strip() for part in header.split(",")})


@dataclass(frozen=True)
class Conditions:
    if_match: Annotated[str | None, Header(description="Go ahead only if this is the present ETag.")] = None
    if_none_match: Annotated[
        str | None, Header(description="An ETag that the caller holds, or `*` to create and never update.")
    ] = None

    @property
    def names_a_version(self) -> bool:
        return self.if_match is not None and "*" not in self.if_match

    def _require_match(self, tag: str | None) -> None:
        if self.if_match is not None and not _names(self.if_match, tag):
            raise PreconditionFailed(
                "If-Match does not name the present version. Read it again, then decide."
            )

    def _is_held(self, tag: str | None) -> bool:
        return _names((self.if_none_match or "").replace("W/", ""), tag)

    def require(self, present: BaseModel | None) -> None:
        """Before a change."""
        tag = etag(present) if present else None
        self._require_match(tag)
        if self._is_held(tag):
            raise PreconditionFailed("The patient already exists, which If-None-Match rules out.")

    def answer(self, shown: Shown, response: Response) -> Shown:
        """For a GET: the content with its ETag, or 304 in its place."""
        tag = response.headers["ETag"] = etag(shown)
        self._require_match(tag)
        return cast(Shown, Response(status_code=304, headers={"ETag": tag})) if self._is_held(tag) else shown


Conditional = Annotated[Conditions, Depends()]
