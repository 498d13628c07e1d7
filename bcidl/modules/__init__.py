"""Ways of training that `fit.module` can name. Each uses bcidl's public names alone, as a user's own would."""

from bcidl.modules.adversarial import DomainAdversarial
from bcidl.modules.masked import MaskedReconstruction

__all__ = ["DomainAdversarial", "MaskedReconstruction"]
PARTS = __all__
