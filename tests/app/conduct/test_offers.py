import pytest

from app.conduct.core.slots import Slot
from app.recording.form_fields import values_of_slot
from tests.engine.building import design


@pytest.mark.parametrize(("dose", "shown"), [(123.4567, "123.4"), (50.0, "50"), (12.3459, "12.345")])
def test_a_dose_on_a_range_is_prefilled_as_it_is_shown(dose, shown):
    ewoc = design("ewoc", agents=[{"name": "A", "unit": "mg", "range": [12.345, 400]}])
    assert Slot(dose).label(ewoc) == f"{shown} mg"
    assert values_of_slot(ewoc, Slot(dose)) == {"dose_a": shown}
