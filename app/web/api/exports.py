from typing import Annotated

from fastapi import Form, Response, UploadFile
from pydantic import BaseModel

from app.audit.verification import Verification
from app.exports.datasets import Dataset, Format, export_dataset
from app.exports.transfer import export_archive, import_archive, max_archive_bytes
from app.web.files import deliver, file_route
from app.web.guards import API_PREFIX, Account, Exporting
from app.web.past import AsOf, viewed
from app.web.routing import Limits, api_router, document

router = api_router("Exports")


@router.get("/trials/{code}/export/archive.zip", **file_route("zip"))
@document
def download_archive(record: Exporting) -> Response:
    """The whole trial, for another installation. Refused while a trial that has randomised is running."""
    return deliver(record, export_archive(record))


@router.get("/trials/{code}/export/{dataset}.{format}", **file_route("csv", "xlsx", "json"))
@document
def download_dataset(dataset: Dataset, format: Format, record: Exporting, as_of: AsOf = None) -> Response:
    """A file of patients can be imported again."""
    return deliver(record, export_dataset(viewed(record, as_of), dataset, format))


class ImportedTrial(BaseModel):
    code: str
    verification: Verification


@router.post("/import-trial", status_code=201)
@Limits("document", upload_bytes=max_archive_bytes)
def import_trial(
    file: UploadFile, work: Account, response: Response, anchor: Annotated[str | None, Form()] = None
) -> ImportedTrial:
    """Verifies an archive and stores its trial, with the caller as its statistician and only member."""
    content = file.file.read(max_archive_bytes(work.installation) + 1)
    code, verification = import_archive(
        work.installation, work.actor, content, statistician=work.actor.name, anchor=anchor
    )
    response.headers["Location"] = f"{API_PREFIX}/trials/{code}"
    return ImportedTrial(code=code, verification=verification)
