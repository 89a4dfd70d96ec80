"""The general A+B design (Lin and Shih 2001)."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from engine.designs.base import Family
from engine.designs.staged import StagedDesign, Stages
from engine.errors import InputError
from engine.spec import Count

_Dlts = Annotated[int, Field(strict=True, ge=0, le=200)]


class APlusB(StagedDesign):
    name: ClassVar[str] = "A+B"
    family: ClassVar[Family] = "One agent, rule-based"
    summary: ClassVar[str] = "The 3+3 rule with stage sizes and DLT limits of your own, such as 2+4 or 5+5."
    suits_any_doses: ClassVar[tuple[str, ...]] = ("a", "b", "c", "d", "e")

    type: Literal["a_plus_b"] = "a_plus_b"
    a: Count = Field(title="Patients in the first stage (A)", le=100)
    b: Count = Field(title="Patients in the second stage (B)", le=100)
    c: Count = Field(title="Go up with fewer DLTs than this (C)", description="After the first stage.")
    d: _Dlts = Field(title="Most DLTs allowed in the first stage (D)")
    e: _Dlts = Field(title="Most DLTs allowed in both stages (E)")

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | (
            {} if "cohort_size" in self.model_fields_set else {"cohort_size": self.a}
        )

    def check(self) -> None:
        super().check()
        if self.c > self.d + 1:
            raise InputError(
                "c", f"Must be at most {self.d + 1}, or a level could be both cleared and too toxic."
            )
        if self.d > self.a:
            raise InputError("d", f"Must be at most the {self.a} patients of the first stage.")
        if not self.d <= self.e < self.a + self.b:
            raise InputError("e", f"Must be at least D, {self.d}, and below A + B, {self.a + self.b}.")

    @property
    def stages(self) -> Stages:
        return Stages(self.a, self.b, self.c, self.d, self.e)
