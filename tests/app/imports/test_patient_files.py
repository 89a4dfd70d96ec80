"""A file as people save it gives the same patients as a clean one, or a refusal that names the cause."""

import json
from datetime import date, datetime

import pytest

from app.cli.main import main
from app.imports.patient_files import read_patients_argument
from engine import InputError, load_design
from engine.designs.registry import design_types, example
from tests.app.imports.files import BOIN, read, read_with_remarks, with_doses, xlsx
from tests.people import LEVY_DESIGN, LEVY_OUTCOMES

DESIGN = with_doses(2.5, 5, 1250)
CLEAN = "id,dose,treated_on,dlt,dlt_on\n007,2.5,2025-12-02,no,\nÉ8,5,2025-12-13,yes,2025-12-20\n9,1250,2025-12-14,,\n"
PATIENTS = [
    {"id": "007", "dose": 2.5, "dlt": False},
    {"id": "É8", "dose": 5, "dlt": True, "dlt_day": 7},
    {"id": "9", "dose": 1250},
]
HEADER = ["id", "dose", "treated_on", "dlt", "dlt_on"]
TYPED = [
    [7, 2.5, date(2025, 12, 2), False],
    ["É8", 5, datetime(2025, 12, 13, 9, 30), True, date(2025, 12, 20)],
    [9, 1250, date(2025, 12, 14)],
]


def dated(*days):
    text = CLEAN
    for iso, day in zip(("02", "13", "20", "14"), days, strict=True):
        text = text.replace(f"2025-12-{iso}", day)
    return text


def padded_id(page):
    page["A4"].number_format = "000"


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "Windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace("2.5", "2,5").replace("1250", "1.250"),
    "thousands": CLEAN.replace("1250", '"1,250"'),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title and blank rows": "Study 12, site 3\nSubject,all\n\n" + CLEAN.replace("\n", "\n,,,,\n \n"),
    "headings": CLEAN.replace(",".join(HEADER), "Subject ID,Dose (mg),First Dose Date,DLT?,Date of DLT"),
    "Y and N": CLEAN.replace("no", "N").replace("yes", " y "),
    "1, 0 and NA": CLEAN.replace("no", "0").replace("yes", "1").replace(",,", ",NA,NA"),
    "TRUE": CLEAN.replace("no", "FALSE").replace("yes", "TRUE"),
    "units": CLEAN.replace("2.5", "2.5 mg").replace(",5,", ",5MG,"),
    "amounts under dose level": CLEAN.replace("dose", "Dose level")
    .replace(",2025-12-0", " mg,2025-12-0")
    .replace(",2025-12-1", " mg,2025-12-1"),
    "levels": CLEAN.replace("dose", "Dose level")
    .replace(",2.5,", ",DL1,")
    .replace(",5,", ",2.0,")
    .replace("1250", "Level 3"),
    "SAS dates": dated("02DEC2025", "13dec2025:09:30:00", "20-Dec-25", '"December 14, 2025"'),
    "day first": dated("02/12/2025", "13/12/2025", "20.12.2025", "14-12-2025 10:00"),
    "month first": dated("12/2/2025", "12/13/2025", "12/20/2025", "12/14/2025"),
    "Excel serials": dated("45993", "46004.4", "46011", "46005"),
    "out of order": "\n".join(CLEAN.splitlines()[index] for index in (0, 3, 1, 2)),
    "xlsx": xlsx([["A title"], [], HEADER, *TYPED], [["Read me"]], change=padded_id),
    "JSON": json.dumps(PATIENTS),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it(content):
    assert read(content, DESIGN) == PATIENTS


def merged(page):
    page.merge_cells("C2:C3")


def unit_in_format(page):
    page["A2"].number_format = '0.0" mg/kg"'


REFUSED = [
    (
        "id,dose,dlt,treated_on\n1,10,no,03/04/2025",
        "Row 2, column treated_on: '03/04/2025' can be read in more",
    ),
    ("dose,treated_on\n10,13/04/2025\n10,04/13/2025", "more than one order"),
    ("dose,treated_on\n10,25/04/13", "more than one order"),
    ("dose,treated_on\n10,2025-04", "not a whole date"),
    ("dose,treated_on\n10,2025-02-30", "not a day of the calendar"),
    ("dose,dlt\n10,no\n10,maybe", "Row 3, column dlt: It is not certain what 'maybe' means"),
    ("dose,dlt\n10,1\n10,2", "Row 2, column dlt: It is not certain what '1' means"),
    ("dose,dlt\n10,None", "'None' means"),
    ("dose,dlt\n10,#N/A", "spreadsheet error"),
    ("level,dlt\nDL-1,no\nDL1,no", "Row 3, column level: It is not certain what 'DL1' means"),
    ("dose,dlt\n10 g,no", "Row 2, column dose: Drug A is dosed in mg, not g"),
    ("Dose (mg/kg),dlt\n10,no", "not mg/kg"),
    ("dose_mg_m2,dlt\n10,no", "not mg/m2"),
    ("dose,unit,dlt\n10,ug,no", "not ug"),
    ("dose,dlt\n10-20,no", "not -20"),
    ("dose,dlt\n2,no", "Row 2, column dose: 2 mg is not a dose"),
    ("level,dose,dlt\n1,20,no", "Level 1 is 10 mg"),
    ('dose,dlt\n"1,250",no', "may be 1250 or 1.25"),
    ("dose;dlt\n1.250;no", "may be 1250 or 1.25"),
    ("id,dose,dlt\n1,10,no\n2,10,0,no", "row 3 has 4"),
    ("id,dose,dlt\n1,10,no\n2,10", "row 3 has 2"),
    ('id,dose,dlt\n1,10,"no\n2,10,yes\n', "quotation mark"),
    ("id,level,dlt\n1,1,no\n2,1,no\nTotal,2,", "Row 4: 'Total' starts a summary"),
    ("id,dose,dlt\n007,10,no\n7,10,yes", "listed twice: also as 007 in row 2"),
    ("dose,dlt,DLT\n10,no,yes", "could each hold dlt"),
    ("dose,dlt,evaluble\n10,yes,no", "Column evaluble: This may hold evaluable"),
    ("dose,dlt,Not evaluable\n10,yes,yes", "may hold evaluable"),
    ("dose,DLT (0=yes)\n10,0", "may hold dlt"),
    ("dose,result\n10,bad", "No column gives the outcome"),
    ("id,dlt\n1,no", "No column gives the dose"),
    ("dose,dlt,followup_days\n10,,3 weeks", "must be a number of days"),
    ("dose,dlt,dlt_day\n10,no,3", "Row 2, column dlt_day: Given for a patient who is not"),
    ("1,10,no\n2,10,0", "no header"),
    ("", "empty"),
    ("Export failed", "No column gives the dose"),
    ("dose,dlt,note\n10,no,a\0", "Line 2 holds a NUL"),
    ('```json\n[{"level": 1}]\n```', "code fence"),
    ('// Cohort 1\n[{"level": 1}]', "comment"),
    ('[{"note": "表"}]'.encode("cp932"), "save it as UTF-8"),
    (xlsx([["dose", "dlt"], [10, 0]], change=unit_in_format), "not mg/kg"),
    (xlsx([["dose", "treated_on"], [10, date(2025, 3, 4)], [10, "13/04/2025"]]), "swapped the day and month"),
    (
        xlsx([["id", "dose", "dlt"], [1, 10, "yes"], [2, 10]], change=merged),
        "Row 3, column dlt: This cell is merged",
    ),
    (xlsx([["dose", "dlt"], [10, "=1=1"]]), "no stored result"),
    (xlsx([["dose", "dlt"], [10, "#REF!"]]), "spreadsheet error"),
    (xlsx([["dose", "dlt"], [10, 0]], [["dose", "dlt"], [20, 1]]), "Say which sheet"),
    ('[{"level": 1, "dlt": false}, {"level": 9}]', "Item 2, column level"),
    ('{"items": [{"level": 1}], "next": "5"}', "one page"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_is_ambiguous_or_wrong_is_refused(content, cause):
    with pytest.raises(InputError) as refusal:
        read(content)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "design", "cause", "choice", "expected"),
    [
        (
            "Dose level\n2\n4",
            with_doses(2, 4, 6, 8),
            "may be level 2",
            {"columns": {"Dose level": "level"}},
            [4, 8],
        ),
        (
            "Dose level\n2\n4",
            with_doses(2, 4, 6, 8),
            "the amount 2 mg",
            {"columns": {"Dose level": "dose"}},
            [2, 4],
        ),
        ("DL\n1", BOIN | {"start_level": 2}, "not certain", {"words": {"DL": {"1": "2"}}}, [20]),
        ("dose;dlt\n1,250;no", with_doses(1.25, 1250), "decimal mark", {"decimal_mark": ","}, [1.25]),
        ("dose;dlt\n1,250;no", with_doses(1.25, 1250), "decimal mark", {"decimal_mark": "."}, [1250]),
        ("dose,dlt\n1.000,no", with_doses(1, 1000), "decimal mark", {"decimal_mark": "."}, [1]),
        ("dose,dlt\n1.000,no", with_doses(1, 1000), "decimal mark", {"decimal_mark": ","}, [1000]),
        (xlsx([["dose"], ["2.500"]]), with_doses(2.5, 2500), "decimal mark", {"decimal_mark": "."}, [2.5]),
        ("dose,treated_on\n10,03/04/25\n20,04/03/25", BOIN, "date order", {"date_order": "dmy"}, [20, 10]),
        ("dose,treated_on\n10,03/04/25\n20,04/03/25", BOIN, "date order", {"date_order": "mdy"}, [10, 20]),
        (
            xlsx([["dose", "dlt"], [10, 0]], [["dose", "dlt"], [20, 1]]),
            BOIN,
            "sheet",
            {"sheet": "Site 2"},
            [20],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_user_settles_what_the_file_does_not(content, design, cause, choice, expected):
    with pytest.raises(InputError, match=cause):
        read(content, design)
    assert [patient["dose"] for patient in read(content, design, **choice)] == expected


@pytest.mark.parametrize(
    ("design", "content", "expected"),
    [
        ("combo_boin", "level_a,level_b,dlt\n2,3,y", {"dose": [20, 75], "dlt": True}),
        ("combo_boin", "Drug B (mg/m²),Drug A dose,dlt\n50,10,n", {"dose": [10, 50], "dlt": False}),
        ("combo_boin", '[{"level": [2, 1], "dlt": null}]', {"dose": [20, 25]}),
        ("ewoc", '[{"dose": 112.125}]', {"dose": 112.125}),
        ("ewoc", '[{"dose": "112.500"}]', {"dose": 112.5}),
        ("ewoc", "dose,dlt\n112.250,", {"dose": 112.25}),
        ("ewoc", "dose,dlt,dlt_day\n112.500,yes,3.5", {"dose": 112.5, "dlt": True, "dlt_day": 3.5}),
        ("ewoc", "dose,dlt,dlt_day\n112,yes,3.000", {"dose": 112, "dlt": True, "dlt_day": 3}),
        ("ewoc", xlsx([["dose"], [112.125]]), {"dose": 112.125}),
        (
            "vaccine_schedules",
            "group,dlt,response,magnitude\nWEEKLY,no,yes,2.5",
            {"group": "weekly", "dlt": False, "response": True, "magnitude": 2.5},
        ),
        (
            "boin",
            "dose,toxicities\n10,Nausea: 2; Rash grade 3 (DLT)",
            {
                "dose": 10,
                "dlt": True,
                "toxicities": [
                    {"term": "Nausea", "grade": 2, "dlt": False},
                    {"term": "Rash", "grade": 3, "dlt": True},
                ],
            },
        ),
        ("boin", "id,dose\n'=1+1,10", {"id": "=1+1", "dose": 10}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_design_has_its_columns(design, content, expected):
    assert read(content, example(design)) == [{"id": None} | expected]


@pytest.mark.parametrize(
    ("content", "remark"),
    [
        ("dose,dlt,site\n10,no,North", "Columns not used: site."),
        ("dose,dlt,followup_days\n10,no,14", "only 14 of its 28 days"),
        (f"dose,dlt,treated_on\n10,no,{date.today()}", "of its 28 days"),
        ("record_id,redcap_event_name,dose,dlt\n1,a,10,0\n1,b,,0", "no date of assessment"),
        ("id,dose\nЖ,10".encode("cp1251"), "read as Windows-1252"),
        ("dose,dlt", "lists no patients"),
        ("dose,dlt,dlt_day\n10,yes,40", "after the window"),
        ("dose,cohort\n20,2\n10,1", "do not rise"),
    ],
)
def test_what_is_left_out_or_odd_is_said(content, remark):
    assert remark in read_with_remarks(content)[1][0].text


@pytest.mark.parametrize(
    ("heading", "field"),
    [("Not evaluable", "evaluable"), ("DLT-free", "dlt"), ("no_dlt", "dlt"), ("dlt___0", "dlt")],
)
def test_yes_under_a_negative_heading_is_asked_about(heading, field):
    content = f"dose,toxicities,{heading},end_complete\n10,,yes,2"
    with pytest.raises(InputError, match="what 'yes' means"):
        read(content, columns={heading: field})
    assert read(content, columns={heading: field}, words={heading: {"yes": "no"}})[0][field] is False


@pytest.mark.parametrize("kind", design_types())
def test_every_design_takes_a_pending_patient_at_its_lowest_dose(kind):
    design = load_design(example(kind))
    drugs, lowest = ("_a", "_b") if len(design.agents) == 2 else ("",), [a.bounds[0] for a in design.agents]
    row = {f"dose{drug}": f"{a.bounds[0]} {a.unit}" for drug, a in zip(drugs, design.agents, strict=False)}
    row |= {"group": "".join(design.group_names[-1:]).upper(), "dlt": ""}
    (patient,) = read("\t".join(row) + "\n" + "\t".join(row.values()), design)
    assert patient.get("dose") == (lowest if len(lowest) == 2 else next(iter(lowest), None))
    assert (patient.get("group"), patient.get("dlt")) == (next(reversed(design.group_names), None), None)


def test_a_missing_file_is_not_taken_for_an_outcome_string():
    design = load_design(BOIN)
    assert len(read_patients_argument(design, "1NNN " * 100)) == 300
    with pytest.raises(InputError, match=r"Cannot read absent\.csv"):
        read_patients_argument(design, "absent.csv")


@pytest.fixture
def recommend(tmp_path, capsys):
    (tmp_path / "design.json").write_text(json.dumps(LEVY_DESIGN))

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main(["recommend", str(tmp_path / "design.json"), *map(str, arguments)])
        return ended.value.code, *capsys.readouterr()

    return run


def test_recommend_gives_the_published_dose_from_a_string_or_a_file(recommend, tmp_path):
    status, summary, _ = recommend(LEVY_OUTCOMES)
    assert status == 0
    assert "Next: 5 mg/m2/day (level 4) for 3 patients" in summary
    assert "36.1%" in summary
    rows = [f"{block[0]},{letter == 'T'}" for block in LEVY_OUTCOMES.split() for letter in block[1:]]
    (tmp_path / "levy.csv").write_text("\n".join(["level,dlt", *rows]))
    decision = json.loads(recommend(tmp_path / "levy.csv", "--json")[1])
    assert decision["parameters"]["slope"]["mean"] == pytest.approx(0.963, abs=5e-4)


def test_recommend_names_the_row_on_stderr(recommend, tmp_path):
    (tmp_path / "bad.csv").write_text("level,dlt\n1,no\n1,perhaps")
    status, printed, error = recommend(tmp_path / "bad.csv")
    assert (status, printed) == (2, "")
    assert error.startswith("Row 3, column dlt: ")
