"""NumPyro distributions of networks and of outcomes on them."""

from jaxnet.distributions.coevolution import Coevolution
from jaxnet.distributions.ergm import ERGM
from jaxnet.distributions.incentive import IncentiveNetwork
from jaxnet.distributions.intractable import Intractable
from jaxnet.distributions.saom import SAOM
from jaxnet.distributions.sar import SAR

__all__ = ["ERGM", "SAOM", "SAR", "Coevolution", "IncentiveNetwork", "Intractable"]
