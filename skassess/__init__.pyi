from . import assignment as assignment
from . import datasets as datasets
from . import inference as inference
from . import instruments as instruments
from . import schemes as schemes
from . import sensitivity as sensitivity
from ._assessment._power import PowerCurve as PowerCurve
from ._assessment._result import Assessment as Assessment
from ._diagnostics import Diagnostics as Diagnostics
from ._errors import InputError as InputError
from ._errors import SkassessWarning as SkassessWarning
from ._estimators._assess import assess as assess
from ._estimators._did import ConleyTaberDID as ConleyTaberDID
from ._estimators._linear_model import LinearModel as LinearModel
from ._estimators._long_shares import shares_from_long as shares_from_long
from ._estimators._matching import NearestNeighborMatching as NearestNeighborMatching
from ._estimators._recentered import RecenteredIV as RecenteredIV
from ._estimators._recenterer import Recenterer as Recenterer
from ._estimators._shift_share import ShiftShareRI as ShiftShareRI
from ._interop._audit import audit as audit
from ._interop._audit_result import Audit as Audit
from ._interop._comparison import Crosscheck as Crosscheck
from ._report._estimates import table as table
from ._report._table import Table as Table
from ._results import ConfidenceSet as ConfidenceSet
from ._results import TestResult as TestResult

__version__: str
