"""Short ways to write trials that record responses. All patients are synthetic unless cited."""

from benchmarks.designs import as_published
from engine import decide, load_design

# A letter's DLT and response: lower case awaits the response, and ? awaits both.
_OUTCOMES = {
    "N": (False, False),
    "T": (True, False),
    "E": (False, True),
    "B": (True, True),
    "n": (False, None),
    "t": (True, None),
    "?": (None, None),
}


def design(kind, **settings):
    return load_design(as_published(kind) | settings)


def patients(text, **shared):
    listed = []
    for block in text.split():
        digits = block.rstrip("".join(_OUTCOMES))
        level = [int(part) for part in digits.split(".")] if "." in digits else int(digits)
        for letter in block[len(digits) :]:
            dlt, response = _OUTCOMES[letter]
            listed.append({"level": level, "dlt": dlt, "response": response} | shared)
    return listed


def advice(chosen, history):
    """The action, then the level and number of patients of each next entry."""
    decision = decide(chosen, patients(history) if isinstance(history, str) else history)
    return (decision.action, *(value for entry in decision.next for value in (entry.level, entry.patients)))


def column(decision, outcome, field):
    return [getattr(getattr(dose, outcome), field) for dose in decision.doses]
