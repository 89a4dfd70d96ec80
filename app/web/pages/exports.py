from fastapi import Request, Response

from app.exports.transfer import import_archive, max_archive_bytes
from app.web.api.exports import download_archive, download_dataset
from app.web.bodies import Posted
from app.web.guards import Account
from app.web.rendering import redirect, render
from app.web.routing import Limits, page_router
from engine import InputError

router = page_router()
router.get("/trials/{code}/export/archive.zip")(download_archive)
router.get("/trials/{code}/export/{dataset}.{format}")(download_dataset)


@router.get("/import-trial")
def import_form(request: Request, _: Account) -> Response:
    return render(request, "exports/import_trial.html")


@router.post("/import-trial")
@Limits("document", upload_bytes=max_archive_bytes)
def import_trial(request: Request, work: Account, form: Posted) -> Response:
    with form.attempt():
        upload = form.files.get("file")
        if upload is None or not upload.filename:
            raise InputError("file", "Choose an archive.")
        content = upload.file.read(max_archive_bytes(work.installation) + 1)
        code, verification = import_archive(
            work.installation, work.actor, content, statistician=work.actor.name, anchor=form.text("anchor")
        )
        notice = [
            "The archive was verified and imported. You are the trial's only member.",
            *verification.notes[:2],
        ]
        return redirect(f"/trials/{code}", " ".join(notice))
    return render(request, "exports/import_trial.html", form=form)
