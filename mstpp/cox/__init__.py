"""Cox-Hawkes models: is a cluster contagion, or only a place and season where events are common?

Fitting needs the ``cox`` extra. Loading, scoring and simulating a saved fit do not.
"""

from mstpp.cox.covariates import Covariates, read_covariates
from mstpp.cox.fields import VAE, GaussianProcess
from mstpp.cox.model import CoxHawkes
from mstpp.cox.result import CoxFit
from mstpp.cox.training import train_vae

__all__ = ["VAE", "Covariates", "CoxFit", "CoxHawkes", "GaussianProcess", "read_covariates", "train_vae"]
