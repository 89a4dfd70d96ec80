"""Every table. Importing this completes `Base.metadata`, so a new module of tables is listed here."""

from app.accounts import tables as accounts
from app.conduct import tables as conduct
from app.database.base import Base
from app.imports import tables as imports
from app.ledger import tables as ledger
from app.ledger.tables import Recorded
from app.notifications import tables as notifications
from app.patients import tables as patients
from app.redcap import tables as redcap
from app.simulations import tables as simulations
from app.trials import tables as trials

MODULES = (accounts, conduct, imports, ledger, notifications, patients, redcap, simulations, trials)
METADATA = Base.metadata
# Those that the audit log vouches for.
RECORDED = sorted(Recorded.__subclasses__(), key=lambda table: table.__tablename__)
