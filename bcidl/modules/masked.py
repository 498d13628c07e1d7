"""Pretraining on recordings without labels."""

import torch
from torch import Tensor, nn

import bcidl


class MaskedReconstruction(bcidl.DecoderModule):
    """Self-supervised pretraining: hide patches of the input, and predict them from the rest (He et al., 2022).

    A linear layer predicts them from the layer before the head. The run is then a `transfer.source`.

    Args:
        share: Of the patches that are hidden, above 0 and below 1.
        patches: Into how many patches each channel's window is cut.
    """

    needs_labels = False

    def __init__(self, share: float = 0.5, patches: int = 4) -> None:
        super().__init__()
        if not 0 < share < 1 or patches < 1 or not isinstance(self.example, Tensor):
            raise bcidl.UserError("it needs a share between 0 and 1, at least 1 patch, and a model with one input.")
        self.share, self.patches = share, patches
        self.restore = nn.Linear(self.count_features(), self.example[0].numel())

    def _error(self, x: Tensor, random: torch.Generator | None = None) -> Tensor:
        """The mean squared error on the hidden part of x, which is (batch, ..., time) or (batch, feature)."""
        length = x.shape[-1]
        patches = min(self.patches, length) if x.ndim > 2 else length
        hidden = torch.rand(*x.shape[:-1], patches, generator=random, device=x.device) < self.share
        hidden = hidden[..., torch.arange(length, device=x.device) * patches // length]
        _, features = self.forward_with_features(x.masked_fill(hidden, 0))
        return ((self.restore(features).view_as(x) - x).square() * hidden).sum() / hidden.sum().clamp(min=1)

    def training_step(self, batch: bcidl.Batch, batch_idx: int) -> Tensor:
        """Hide random patches, and predict them.

        Args:
            batch: Training windows. Their targets aren't used.
            batch_idx: The batch's number within the epoch, from 0.

        Returns:
            The mean squared error on the hidden part, a scalar.
        """
        return self._error(batch.x)

    def validation_step(self, batch: bcidl.Batch, batch_idx: int) -> None:
        """Log the error on hidden patches as `val_loss`.

        Args:
            batch: Validation windows. Their targets aren't used.
            batch_idx: The batch's number within the epoch. It seeds the patches, so that every epoch hides the same
                ones.
        """
        same_in_every_epoch = torch.Generator(self.device).manual_seed(batch_idx)
        self.log("val_loss", self._error(batch.x, same_in_every_epoch))
