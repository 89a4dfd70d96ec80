import pytest

from app.parsing.toxicities import read_toxicities, toxicities_in_words

LISTED = [{"term": "Dry skin", "grade": 2, "dlt": False}, {"term": "Rash", "grade": 3, "dlt": True}]
typed_or_not = pytest.mark.parametrize("typed", [False, True])


@typed_or_not
@pytest.mark.parametrize(
    "text",
    [
        "Dry skin, grade 2; Rash, grade 3 (DLT)",
        "Dry skin,\u00a0grade\u00a02; Rash  grade 3\u00a0(DLT)",
        "Dry skin: 2\nRash G3 dlt;",
        "Dry skin (grade 2); Rash (Grade 3, DLT)",
        '[{"term": "Dry skin", "grade": 2}, {"term": "Rash", "grade": 3, "dlt": true}]',
    ],
)
def test_forms_and_files_read_the_same_lists(text, typed):
    assert read_toxicities(text, typed=typed) == LISTED


def test_a_bare_number_is_a_grade_only_in_a_form():
    assert read_toxicities("Dry skin 2; Rash  3 DLT", typed=True) == LISTED
    with pytest.raises(ValueError, match="is not a list"):
        read_toxicities("Diabetes type 2")


@typed_or_not
@pytest.mark.parametrize(
    "text",
    ["Rash, grade 3 (DLT), Nausea, grade 1", "Rash G3 and nausea G1", "Rash 3, Nausea 1", "Rash", "Rash G6"],
)
def test_no_toxicity_is_lost_within_the_term_of_another(text, typed):
    with pytest.raises(ValueError, match="is not a list"):
        read_toxicities(text, typed=typed)


@typed_or_not
@pytest.mark.parametrize("term", ["Diabetes type 2", "Investigations - Other, specify", "HSV-1, oral"])
def test_what_is_written_reads_back(term, typed):
    for toxicities in ([], [{"term": term, "grade": 4, "dlt": True}, *LISTED]):
        assert read_toxicities(toxicities_in_words(toxicities), typed=typed) == toxicities
