"""However a value is copied, the copy answers as one freshly loaded from the same input."""

import copy
import pickle

import pytest
from pydantic import BaseModel

from engine import InputError, decide, load_design
from engine.caching import cached_property
from engine.designs.registry import design_types, example
from engine.rules.safety import CountLimit
from engine.simulation import Scenario
from engine.spec import Spec
from tests.engine import histories

BOIN = {"type": "boin", "agents": example("boin")["agents"], "target": 0.3, "max_patients": 30}
COPIES = {
    "copy": copy.copy,
    "deepcopy": copy.deepcopy,
    "pickle": lambda value: pickle.loads(pickle.dumps(value)),
    "model_copy": lambda value: value.model_copy(),
    "deep model_copy": lambda value: value.model_copy(deep=True),
    "read again": lambda value: type(value).read(value),
}


def used(document):
    design = load_design(document)
    decide(design, "1NNN 2NTN")
    return design


def outcome(make, *arguments, **options):
    try:
        return make(*arguments, **options).to_dict()
    except InputError as error:
        return error.problems


@pytest.mark.parametrize("copied", COPIES.values(), ids=COPIES)
def test_a_lower_target_moves_the_boundaries_and_the_limit(copied):
    """One DLT in three lies between BOIN's boundaries for a target of 0.3, and above 0.238, that for 0.2."""
    design = copied(used(BOIN))
    assert decide(design, "1NNN 2NTN").action == "stay"
    lower = design.model_copy(update={"target": 0.2})
    assert decide(lower, "1NNN 2NTN").action == "deescalate"
    assert (lower.p_toxic, lower.safety.count_limit.threshold) == (0.28, 0.2)
    assert lower.model_copy(update={"target": 0.3}) == design


def test_pydantics_older_copy_is_rebuilt_too():
    assert used(BOIN).copy(update={"target": 0.2}) == load_design(BOIN | {"target": 0.2})


def test_what_was_given_stays():
    given = BOIN | {"p_toxic": 0.45, "safety": {"count_limit": {"threshold": 0.3}}}
    lower = used(given).model_copy(update={"target": 0.2})
    assert (lower.p_safe, lower.p_toxic, lower.safety.count_limit.threshold) == (0.12, 0.45, 0.3)


def test_a_nested_value_is_rebuilt():
    design = used(BOIN)
    agent = design.agents[0].model_copy(update={"doses": [1, 2, 3]})
    assert decide(design.model_copy(update={"agents": [agent]}), "1NNN").next[0].dose == 2
    # Two DLTs in three put the chance of a rate above 0.3 at 0.916.
    limit = CountLimit(threshold=0.3)
    assert not limit.excludes(2, 3)
    assert limit.model_copy(update={"probability": 0.9}).excludes(2, 3)


@pytest.mark.parametrize(
    ("value", "update", "field"),
    [
        (load_design(BOIN), {"target": 1.5}, "target"),
        (load_design(BOIN), {"taget": 0.2}, "taget"),
        (load_design(BOIN), {"start_level": 9}, "start_level"),
        (load_design(BOIN), {"safety": {"max_increase": -1}}, "safety.max_increase"),
        (load_design(BOIN).agents[0], {"doses": (20, 10)}, "doses"),
        (Scenario.read({"tox": [0.1, 0.2]}), {"tox": None}, "tox"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_update_is_refused(value, update, field):
    with pytest.raises(InputError) as refusal:
        value.model_copy(update=update)
    assert [problem.field for problem in refusal.value.problems] == [field]


def test_a_field_with_an_alias_is_updated_by_either_name():
    design = load_design(example("combo_logistic"))
    [(name, field)] = [item for item in type(design).model_fields.items() if item[1].alias]
    value = getattr(design, name)
    assert design.model_copy(update={name: value}).model_copy(update={field.alias: value}) == design


@pytest.mark.parametrize("kind", [*design_types(), *histories.VARIANTS])
def test_every_design_is_updated_as_it_is_loaded(kind):
    document = histories.starting_point(kind)
    design = load_design(document)
    updates = [
        {"target": 0.21},
        {"max_patients": 36},
        {"cohort_size": 2},
        {"agents": histories.with_tenths(document).get("agents", [])},
        *({"safety": safety} for safety in histories.SAFETY),
        *({key: value} for key, value in design.to_dict().items()),
    ]
    for update in updates:
        assert outcome(design.model_copy, update=update) == outcome(load_design, document | update), update


@pytest.mark.parametrize("name", ["copy", "deepcopy", "pickle"])
def test_no_copy_carries_a_cached_value(name):
    design = used(BOIN)
    assert "lambda_e" in vars(design)
    assert "lambda_e" not in vars(COPIES[name](design))


def test_only_values_that_are_rebuilt_have_cached_properties():
    def kinds_of(base):
        return [kind for child in base.__subclasses__() for kind in (child, *kinds_of(child))]

    design_types()
    ours = (kind for kind in kinds_of(BaseModel) if kind.__module__.startswith("engine."))
    caching = [kind for kind in ours if any(isinstance(v, cached_property) for v in vars(kind).values())]
    assert caching
    assert [kind for kind in caching if not issubclass(kind, Spec)] == []
