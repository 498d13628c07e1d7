"""Features that don't tell whose recording it is."""

import math

from torch import Tensor, nn

import bcidl


class DomainAdversarial(bcidl.DecoderModule):
    """Domain-adversarial training (Ganin et al., 2016).

    A critic learns to tell a field's values from the layer before the head, and that layer gets the critic's gradient
    reversed. The domains are those of the training windows: held-out ones are never shown.

    Args:
        field: The field whose values are the domains, such as "subject" or "day".
        weight: How hard the network opposes the critic. It rises from 0 to this during training.
        width: The critic's hidden units.
    """

    def __init__(self, field: str = "subject", weight: float = 0.1, width: int = 64) -> None:
        super().__init__()
        domains = len(self.fields.get(field, ()))
        if domains < 2:
            several = ", ".join(name for name, values in self.fields.items() if len(values) > 1) or "none"
            raise bcidl.UserError(f'field "{field}" needs at least two values. These fields have several: {several}.')
        self.field, self.weight = field, weight
        self.critic = nn.Sequential(nn.Linear(self.count_features(), width), nn.ReLU(), nn.Linear(width, domains))

    def training_step(self, batch: bcidl.Batch, batch_idx: int) -> Tensor:
        """Add the critic's loss to the task's, and log `domain_loss` and `domain_accuracy`.

        Args:
            batch: Training windows, with their targets and fields.
            batch_idx: The batch's number within the epoch, from 0.

        Returns:
            The sum of the two losses, a scalar.
        """
        output, features = self.forward_with_features(batch.x)
        progress = self.global_step / self.trainer.estimated_stepping_batches
        strength = self.weight * math.tanh(5 * progress)
        # The same values, through which the gradient flows backwards times -strength.
        guess = self.critic((1 + strength) * features.detach() - strength * features)
        domain = batch.fields[self.field]
        domain_loss = nn.functional.cross_entropy(guess, domain, ignore_index=-1)
        self.log_dict({"domain_loss": domain_loss, "domain_accuracy": (guess.argmax(1) == domain).float().mean()})
        return self.loss(output, batch.y) + domain_loss
