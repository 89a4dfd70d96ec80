"""The published tables, read from their data files."""

import hashlib
import json
import math
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, model_validator

TABLES = Path(__file__).parent / "tables"


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Arm(Strict):
    """One design of a table. `design` and `scenario` add to what the table's arms share.

    `cause` says in a few words why some of its selection rates are far from the published ones.
    """

    trials: int
    published_trials: int | None = None
    design: dict[str, Any] = {}
    scenario: dict[str, Any] = {}
    cause: str = ""


class Check(Strict):
    """Some arms again, with other settings or one of `departures`, to test the cause of a gap."""

    arms: list[str]
    trials: int
    scenarios: list[str] | None = None
    design: dict[str, Any] = {}
    departure: str = ""


class Block(Strict):
    """`columns` maps headings to measures.

    `published` runs by arm, scenario and column, with nan for no figure. A scenario without any figure is not
    run; an arm with an empty list has only our figures. `gain` names two arms to subtract.
    """

    caption: str
    columns: dict[str, str]
    published: dict[str, list[float] | list[list[float]]]
    decimals: int = 1
    gain: tuple[str, str] | None = None
    in_summary: bool = False

    def row(self, arm: str, scenario: int) -> list[float] | None:
        if not self.published[arm]:
            return [math.nan] * len(self.columns)
        given = self.published[arm][scenario]
        figures = given if isinstance(given, list) else [given]
        return None if all(map(math.isnan, figures)) else figures


def run_name(arm: str, scenario: str, check: str = "") -> str:
    return " / ".join(filter(None, (arm, scenario, check)))


class Run(NamedTuple):
    """One arm under one scenario, whose place in the table is the seed."""

    arm: str
    scenario: str
    design: dict[str, Any]
    truth: dict[str, Any]
    measures: list[str]
    seed: int
    trials: int
    check: str = ""
    departure: str = ""

    @property
    def name(self) -> str:
        return run_name(self.arm, self.scenario, self.check)

    @property
    def fingerprint(self) -> str:
        """Tells a stored result from one of other settings."""
        settings = json.dumps([self.design, self.truth, self.seed, self.departure], sort_keys=True)
        return hashlib.sha256(settings.encode()).hexdigest()[:12]


def _with_nulls(settings: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, so the files write "off"."""
    return {
        key: _with_nulls(value) if isinstance(value, dict) else None if value == "off" else value
        for key, value in settings.items()
    }


class Table(Strict):
    name: str
    order: int
    title: str
    source: str
    setting: str
    findings: str = ""
    published_trials: int
    design: dict[str, Any] = {}
    scenario: dict[str, Any] = {}
    scenarios: dict[str, dict[str, Any]]
    arms: dict[str, Arm]
    checks: dict[str, Check] = {}
    blocks: list[Block]

    @model_validator(mode="after")
    def _check_figures(self) -> Self:
        for block in self.blocks:
            for arm, figures in block.published.items():
                where = f"{self.name}, {block.caption}, {arm}"
                if arm not in self.arms:
                    raise ValueError(f"{where}: no such arm.")
                if len(figures) not in (0, len(self.scenarios)):
                    raise ValueError(f"{where}: needs an entry for each of {len(self.scenarios)} scenarios.")
                rows = (block.row(arm, index) for index in range(len(self.scenarios)))
                if any(row and len(row) != len(block.columns) for row in rows):
                    raise ValueError(f"{where}: needs a figure for each of {len(block.columns)} columns.")
        for label, check in self.checks.items():
            if unknown := (set(check.arms) - self.arms.keys()) | (
                {*(check.scenarios or ())} - self.scenarios.keys()
            ):
                raise ValueError(f"{self.name}, {label}: no such arm or scenario as {min(unknown)}.")
        return self

    def runs(self) -> Iterator[Run]:
        own = list(self._own_runs())
        yield from own
        for label, check in self.checks.items():
            for run in own:
                if run.arm in check.arms and run.scenario in (check.scenarios or self.scenarios):
                    design = run.design | _with_nulls(check.design)
                    yield run._replace(
                        design=design, trials=check.trials, check=label, departure=check.departure
                    )

    def _own_runs(self) -> Iterator[Run]:
        for label, arm in self.arms.items():
            for index, (name, scenario) in enumerate(self.scenarios.items()):
                blocks = [b for b in self.blocks if label in b.published and b.row(label, index)]
                if measures := sorted({measure for b in blocks for measure in b.columns.values()}):
                    truth = self.scenario | arm.scenario | scenario
                    design = _with_nulls(self.design | arm.design)
                    yield Run(label, name, design, truth, measures, index, arm.trials)


def _read(path: Path) -> dict[str, Any]:
    """`extends` names a file whose keys are the defaults."""
    given = tomllib.loads(path.read_text(encoding="utf-8"))
    base = _read(path.with_name(given.pop("extends"))) if "extends" in given else {}
    return base | given


def load_tables() -> dict[str, Table]:
    """In the order of the page. A file whose name starts with an underscore is only extended."""
    tables = [Table(name=path.stem, **_read(path)) for path in TABLES.glob("[!_]*.toml")]
    return {table.name: table for table in sorted(tables, key=lambda table: table.order)}
