"""The manual's page, from the data files and the stored results."""

import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from benchmarks.papers.catalogue import Block, Table
from benchmarks.papers.comparison import Comparison, compare_block
from benchmarks.papers.running import Outcome, stored

PAGE = Path(__file__).parents[2] / "docs" / "reproduction.md"
_OPENING = Path(__file__).parent / "opening.md"
_DISTANCES = ("Beyond error", "Mean distance", "Largest gap")
_NO_FIGURE = "–"


def _markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def _cell(figure: Comparison, decimals: int) -> str:
    ours = f"{figure.ours:z.{decimals}f} ± {figure.error:.{decimals}f}"
    theirs = "" if math.isnan(figure.published) else f" ({figure.published:.{decimals}f})"
    return (f"**{ours}**" if figure.differs else ours) + theirs


def _gain(first: Comparison, second: Comparison) -> Comparison:
    return Comparison(first.ours - second.ours, math.hypot(first.error, second.error), math.nan, math.nan)


def _block(table: Table, block: Block, outcomes: dict[str, Outcome]) -> str:
    """One measure gets a column for each arm; several get a row for each."""
    found, arms = compare_block(table, block, outcomes), list(block.published)
    scenarios = list(dict.fromkeys(scenario for scenario, _ in found))
    if len(block.columns) > 1:
        shown = slice(0 if len(table.scenarios) > 1 else 1, 2 if len(arms) > 1 else 1)
        rows = ([*key[shown], *(_cell(f, block.decimals) for f in row)] for key, row in found.items())
        return _markdown([*("Scenario", "Design")[shown], *block.columns], rows)
    if block.gain:
        arms.append("Gain")
        for scenario in scenarios:
            if len(pair := [found[scenario, arm][0] for arm in block.gain if (scenario, arm) in found]) == 2:
                found[scenario, "Gain"] = [_gain(*pair)]
    cells = {key: _cell(figure, block.decimals) for key, (figure,) in found.items()}
    return _markdown(
        ["Scenario", *arms], ([s, *(cells.get((s, arm), _NO_FIGURE) for arm in arms)] for s in scenarios)
    )


def _trials(table: Table, outcomes: dict[str, Outcome]) -> str:
    arms_by_count: dict[str, list[str]] = {}
    for label, arm in table.arms.items():
        names = [run.name for run in table.runs() if run.arm == label and not run.check]
        counts = sorted({outcomes[name].trials for name in names if name in outcomes})
        ours = " or ".join(
            [f"{count:,}" for count in counts] + ["none yet"] * (not outcomes.keys() >= {*names})
        )
        arms_by_count.setdefault(f"{ours} ({arm.published_trials or table.published_trials:,})", []).append(
            label
        )
    parts = [f"{count} for {', '.join(arms)}" for count, arms in arms_by_count.items()]
    return f"Trials a scenario: {'; '.join(parts if len(parts) > 1 else arms_by_count)}."


def _published(rows: Iterable[list[Comparison]]) -> list[Comparison]:
    return [figure for row in rows for figure in row if not math.isnan(figure.published)]


def selection_rates(table: Table, arm: str, outcomes: dict[str, Outcome]) -> list[Comparison]:
    blocks = [compare_block(table, block, outcomes) for block in table.blocks if block.in_summary]
    return _published(row for found in blocks for (_, own), row in found.items() if own == arm)


def _distances(figures: list[Comparison]) -> list[str]:
    gaps = [figure.gap for figure in figures]
    beyond_error = sum(figure.differs for figure in figures)
    return [str(beyond_error), f"{statistics.mean(map(abs, gaps)):.1f}", f"{max(gaps, key=abs):+z.1f}"]


def _summary_rows(table: Table, outcomes: dict[str, Outcome]) -> Iterator[list[str]]:
    for label, arm in table.arms.items():
        if figures := selection_rates(table, label, outcomes):
            close = f"{sum(figure.close for figure in figures)} of {len(figures)}"
            yield [table.title, label, close, *_distances(figures), arm.cause]


def _scenarios_checked(table: Table, label: str) -> str:
    check = table.checks[label]
    run = dict.fromkeys(run.scenario for run in table.runs() if run.arm in check.arms)
    left_out = [name for name in run if name not in (check.scenarios or run)]
    if len(left_out) > 2:
        return "; ".join(check.scenarios or ())
    return f"all but {' and '.join(left_out)}" if left_out else "all"


def _check_rows(table: Table, outcomes: dict[str, Outcome]) -> Iterator[list[str]]:
    for label in table.checks:
        for block in table.blocks:
            own, changed = (compare_block(table, block, outcomes, check) for check in ("", label))
            both = [key for key in changed if key in own]
            before, after = (_published(found[key] for key in both) for found in (own, changed))
            if before:
                moves = map(" → ".join, zip(_distances(before), _distances(after), strict=True))
                yield [label, _scenarios_checked(table, label), block.caption, str(len(before)), *moves]


def _section(table: Table, outcomes: dict[str, Outcome]) -> Iterator[str]:
    yield f"## {table.title}"
    yield f"{table.source.strip()} Rerun with `--only {table.name}`."
    yield table.setting.strip()
    yield _trials(table, outcomes)
    if table.findings:
        yield table.findings.strip()
    if rows := list(_check_rows(table, outcomes)):
        yield _markdown(["Check", "Scenarios", "Figures", "Compared", *_DISTANCES], rows)
    for block in table.blocks:
        yield f"{block.caption}:"
        yield _block(table, block, outcomes)


def render(tables: Iterable[Table]) -> str:
    results = [(table, stored(table)) for table in tables]
    headings = ["Table", "Design", "Within 5 points", *_DISTANCES, "Cause"]
    summary = _markdown(headings, (row for result in results for row in _summary_rows(*result)))
    parts = [part for result in results for part in _section(*result)]
    return "\n\n".join([_OPENING.read_text(encoding="utf-8").strip(), summary, *parts]) + "\n"
