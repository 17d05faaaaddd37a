from ._command import Command as Command
from ._command import parse_command as parse_command
from ._errors import StataError as StataError
