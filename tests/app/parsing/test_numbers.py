import pytest

from app.parsing.numbers import read_quantity


@pytest.mark.parametrize("text", ["10²", "1.5³ mg", "10₂", "1½"])
def test_a_raised_or_lowered_digit_is_never_read_as_an_ordinary_one(text):
    with pytest.raises(ValueError, match="Write the number out"):
        read_quantity(text)


def test_a_power_in_the_unit_is_part_of_the_unit():
    assert read_quantity("10 mg/m²") == (10, "mg/m2")
