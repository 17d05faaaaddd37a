from ._eligibility import Eligibility as Eligibility
from ._eligibility import SimulatedEligibility as SimulatedEligibility
from ._market_access import MarketAccess as MarketAccess
from ._shift_share import LogShiftShare as LogShiftShare
from ._shift_share import ShiftShare as ShiftShare
from ._spillover import NearestTreated as NearestTreated
from ._spillover import Spillover as Spillover
