from datetime import date

import pytest

from app.forms import Form
from app.parsing.dates import typed_date
from app.parsing.number_fields import Numbers
from app.parsing.numbers import typed_number
from app.web.pages.dose_fields import typed_doses
from engine import InputError, load_design
from engine.agents import Agent
from engine.designs.registry import example

AGENT = Agent(name="A", unit="mg/m2", range=(0, 5000))


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-25",
        "2024/3/25",
        "25MAR2024",
        " 25 march 2024",
        "25-Mar-2024",
        "Mar 25, 2024",
        "25.3.2024",
        "3/25/2024",
    ],
)
def test_dates_as_people_write_them(text):
    assert typed_date("on", text) == date(2024, 3, 25)


@pytest.mark.parametrize(
    "text", ["03/04/2024", "25/3/24", "30 Feb 2024", "25 Ma 2024", "45376", "Mar 2024", "x"]
)
def test_a_date_in_doubt_is_refused(text):
    with pytest.raises(InputError, match=r"more than one way|not a date"):
        typed_date("on", text)


@pytest.mark.parametrize(
    ("text", "number"),
    [("40", 40), ("0,125", 0.125), (".5", 0.5), ("1.250", 1.25), ("40mg/m²", 40), ("12,5\u00a0MG/M2", 12.5)],
)
def test_numbers_as_people_write_them(text, number):
    assert typed_number("dose", text, AGENT) == number


@pytest.mark.parametrize("text", ["1,250", "40 mg", "10²", "nan", "1/2", "4-5", " "])
def test_a_number_in_doubt_is_refused(text):
    with pytest.raises(InputError):
        typed_number("dose", text, AGENT)


EWOC = load_design(example("ewoc"))
DOSE_FIELDS = {
    "set-up": Numbers().one,
    "patient": lambda text: typed_number("dose", text, AGENT),
    "decision": lambda text: typed_doses(EWOC, Form({"doses.0.dose.0": text}), with_patients=False)[
        "doses.0"
    ]["dose"],
}


@pytest.mark.parametrize("read", DOSE_FIELDS.values(), ids=DOSE_FIELDS)
def test_every_form_reads_a_dose_alike(read):
    assert [read(text) for text in ("1000", "2,5", "1.125", "0.500", "1e3")] == [1000, 2.5, 1.125, 0.5, 1000]
    for text in ("1.000", "1,000", "12.500", "1,125"):
        with pytest.raises(ValueError, match="Type the one that you mean"):
            read(text)
    for text in ("1 000", "1,000.5", "1.000.000"):
        with pytest.raises(ValueError, match="without a separator"):
            read(text)
