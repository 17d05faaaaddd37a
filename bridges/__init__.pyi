from ._errors import ReadError as ReadError
from ._files._dta import read_dta as read_dta
from ._files._read import read as read
