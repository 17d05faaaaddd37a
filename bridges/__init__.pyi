from ._errors import ReadError as ReadError
from ._errors import WriteError as WriteError
from ._files._dta import read_dta as read_dta
from ._files._read import read as read
from ._files._read import read_table as read_table
from ._files._write_dta import write_dta as write_dta
