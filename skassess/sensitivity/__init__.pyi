from ._replication import replicated_size as replicated_size
from ._screening import detection_probability as detection_probability
from ._screening import size_after_passing as size_after_passing
from ._worst_case import worst_case_size as worst_case_size
