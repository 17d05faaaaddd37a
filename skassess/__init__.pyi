from . import datasets as datasets
from . import inference as inference
from . import schemes as schemes
from ._assessment._result import Assessment as Assessment
from ._errors import InputError as InputError
from ._errors import SkassessWarning as SkassessWarning
from ._estimators._assess import assess as assess
from ._estimators._linear_model import LinearModel as LinearModel
from ._results import ConfidenceSet as ConfidenceSet
from ._results import TestResult as TestResult

__version__: str
