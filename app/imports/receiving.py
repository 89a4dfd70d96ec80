"""What the pages and the API share in taking a file."""

from starlette.datastructures import UploadFile

from app.imports.limits import MAX_BYTES
from app.imports.planning import ImportPlan, plan_import
from app.imports.uploads import new_upload, store_upload
from app.trials.record import TrialRecord
from engine import InputError


def receive(record: TrialRecord, file: UploadFile | None) -> ImportPlan:
    """A file that cannot be read at all is refused, and not kept."""
    if file is None:
        raise InputError("file", "Choose a file.")
    upload = new_upload(record, name=file.filename or "", content=file.file.read(MAX_BYTES + 1))
    try:
        plan = plan_import(record, upload)
    except InputError as error:
        raise InputError("file", str(error)) from None
    store_upload(record, upload)
    return plan
