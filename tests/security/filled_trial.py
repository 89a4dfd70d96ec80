"""A synthetic trial with one chosen text in every field that takes text."""

import csv
import io
from urllib.parse import quote

from app.access.administration import change_account
from tests.app.conduct.signing import override
from tests.people import PASSWORD, ok

FIELDS = (
    "title",
    "drug",
    "unit",
    "id",
    "term",
    "note",
    "reason",
    "site",
    "person",
    "label",
    "file",
    "column",
)


def filled_trial(site, text, design):
    """`text(field)` is what goes in each field. The trial's statistician is an administrator too."""
    owner = site.person("owner", admin=True)
    design = design | {"agents": [design["agents"][0] | {"name": text("drug"), "unit": text("unit")}]}
    group = {}
    if design.get("groups"):
        design, group = design | {"groups": [text("group"), "Other"]}, {"group": text("group")}
    trial = site.trial(design, owner=owner, approval="signature")
    signer, api, path = trial.member("investigator", "signer"), owner.api, trial.path
    with site.installation.writing() as work:
        for person in (owner, signer):
            change_account(work, person.name, full_name=text("person"))
    ok(api.post("/account/tokens", json={"label": text("label")}))
    ok(api.patch(path, json={"title": text("title"), "reason": text("reason")}))

    patient, toxicities = quote(text("id"), safe=""), [{"term": text("term"), "grade": 2, "dlt": False}]
    ok(trial.put(patient, level=1, dlt=False, toxicities=toxicities, note=text("note"), **group))
    ok(trial.put(patient, note=f"{text('note')}2", reason=text("reason")))

    sheet, second = io.StringIO(), ["P2", 1, "no", *group.values(), text("note")]
    csv.writer(sheet).writerows([["id", "level", "dlt", *group, text("column")], second])
    file = {"file": (f"{text('file')}.csv", sheet.getvalue().encode())}
    preview = ok(api.post(f"{path}/uploads", files=file))
    ok(api.post(f"{path}/uploads/{preview['id']}/confirm", json={"fingerprint": preview["fingerprint"]}))
    trial.upload = ok(api.post(f"{path}/uploads", files=file))["id"]

    doses = [{"level": 1, "patients": 3} | group]
    ok(override(trial, signer, 1, doses=doses, reason=text("reason"), acknowledge=True, password=PASSWORD))
    ok(api.post(f"{path}/places", json={"patient_id": f"{text('id')}2", "site": text("site")} | group))
    ok(
        api.post(
            f"{path}/amendment", json={"design": design | {"max_patients": 27}, "reason": text("reason")}
        )
    )
    trial.signer, trial.patient = signer, patient
    return trial
