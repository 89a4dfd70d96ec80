import pytest

from app.parsing.number_fields import Numbers

AMOUNT, RATE, WHOLE = Numbers(), Numbers(proportion=True), Numbers(whole=True)
RATIO = Numbers(ratio=True)


@pytest.mark.parametrize(
    ("read", "typed", "expected"),
    [
        (RATE.one, "25%", 0.25),
        (RATE.one, " 33,3 % ", 0.333),
        (RATE.one, "0,250", 0.25),
        (RATE.one, ".3", 0.3),
        (AMOUNT.one, "1,5", 1.5),
        (RATIO.one, "150%", 1.5),
        (AMOUNT.span, "1 -2", [1, -2]),
        (AMOUNT.one, "1.158", 1.158),
        (AMOUNT.one, "−2e-3", -0.002),
        (WHOLE.one, "30.0", 30),
        (AMOUNT.several, "10, 20, 40", [10, 20, 40]),
        (AMOUNT.several, "10 20\t40", [10, 20, 40]),
        (AMOUNT.several, "[10, 20, 40,]", [10, 20, 40]),
        (AMOUNT.several, "0,5; 1; 2,50", [0.5, 1, 2.5]),
        (AMOUNT.several, "0,5 1 2,5", [0.5, 1, 2.5]),
        (AMOUNT.several, "0.5,1,2", [0.5, 1, 2]),
        (RATE.several, "0,05, 0,1", [0.05, 0.1]),
        (RATE.several, "5%,12%,25 %", [0.05, 0.12, 0.25]),
        (WHOLE.several, "1,2", [1, 2]),
        (AMOUNT.span, "50-450", [50, 450]),
        (AMOUNT.span, "0,5 to 2", [0.5, 2]),
        (AMOUNT.span, "1e-05, 2", [0.00001, 2]),
        (RATE.span, "16%–33%", [0.16, 0.33]),
    ],
)
def test_what_people_type_is_read(read, typed, expected):
    assert read(typed) == expected


@pytest.mark.parametrize(
    ("read", "typed", "cause"),
    [
        (AMOUNT.one, "1,000", "may be 1000 or 1\\."),
        (AMOUNT.one, "2.500", "may be 2500 or 2.5"),
        (AMOUNT.one, "5%", "not a probability"),
        (RATIO.one, "50", "could mean 50% or 5000%"),
        (AMOUNT.one, "nan", "not a number"),
        (AMOUNT.one, "1e999", "too large"),
        (AMOUNT.one, "1_0", "not a number"),
        (RATE.one, "25", "Type 25% or 0.25"),
        (WHOLE.one, "2,5", "not a whole number"),
        (AMOUNT.several, "0,5,1", "more than one way"),
        (AMOUNT.several, "1,5", "more than one way"),
        (AMOUNT.several, "10,20, 40", "more than one way"),
        (AMOUNT.several, "10,20 40", "more than one way"),
        (AMOUNT.several, "500, 1,000", "more than one way"),
        (AMOUNT.several, "0.5,1,500", "more than one way"),
        (AMOUNT.several, "500; 1,500", "may be 1500 or 1.5"),
        (AMOUNT.several, "1 000 2 000", "part of a number"),
        (AMOUNT.several, "1\u202f500", "one number or two"),
        (AMOUNT.several, "10, , 40", "missing"),
        (RATE.several, "0.5 1 2%", "every value a % sign"),
    ],
)
def test_what_is_ambiguous_is_refused(read, typed, cause):
    with pytest.raises(ValueError, match=cause):
        read(typed)
