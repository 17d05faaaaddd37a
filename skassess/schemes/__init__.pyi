from ._custom import CustomErrors as CustomErrors
from ._normal import NormalErrors as NormalErrors
