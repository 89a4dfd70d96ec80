"""How one design differs from another, in the words of the form."""

from typing import NamedTuple

from app.designs.controls import Setting
from app.designs.defaults import left_behind
from app.designs.sections import settings_by_section
from app.designs.skeletons import is_skeleton
from engine import Design


class DesignChange(NamedTuple):
    label: str
    before: str
    after: str


def _settings(design: Design) -> dict[str, Setting]:
    rows = (row for section in settings_by_section(design).values() for row in section)
    return {"type": Setting("type", "Design", design.name, design.type)} | {row.path: row for row in rows}


def changes_between(before: Design, after: Design) -> list[DesignChange]:
    old, new = _settings(before), _settings(after)
    absent, changes = Setting("", "", "–", None), []
    for path, row in (old | new).items():
        was, now = old.get(path, absent), new.get(path, absent)
        if was.value != now.value:
            hidden = " (differs beyond the digits shown)" if was.text == now.text else ""
            changes.append(DesignChange(row.label, was.text, now.text + hidden))
    return changes


def unmoved_settings(before: Design, after: Design) -> list[str]:
    """Warnings about what suited the old design and has not followed the change."""
    rows, sentences = _settings(after), []
    for path, moved in left_behind(before, after):
        for key, row in _settings(moved).items():
            related = f"{key}.".startswith(f"{path}.") or path.startswith(f"{key}.")
            if related and key in rows and row.value != rows[key].value:
                sentences.append(
                    f"“{row.label}” has not followed this change. It keeps its old default: {rows[key].text}. "
                    f"Left blank in the form, it would become: {row.text}."
                )
    old, new = before.to_dict(), after.to_dict()
    if before.target != after.target and any(is_skeleton(k) and new[k] and new[k] == old.get(k) for k in new):
        sentences.append("The target changes but the skeleton does not. Check that it suits the new target.")
    return list(dict.fromkeys(sentences))
