from ._command import Command as Command
from ._command import parse_command as parse_command
from ._errors import StataError as StataError
from ._log import LogEntry as LogEntry
from ._log import parse_log as parse_log
from ._log import read_log as read_log
from ._table import Row as Row
from ._table import Table as Table
