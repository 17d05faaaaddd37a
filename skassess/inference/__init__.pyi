from ._cluster import Cluster as Cluster
from ._robust import IID as IID
from ._robust import Robust as Robust
