from app.web.api.reports import download_report
from app.web.routing import page_router

router = page_router()
router.get("/trials/{code}/reports/{name}")(download_report)
