"""A Lightning callback that springs the traps of `mishaps.set_trap`, and notes what each rank trains on."""

import json
import math
import os
import signal
import time
from pathlib import Path

import lightning
import torch


class Traps(lightning.Callback):
    def on_train_batch_start(self, trainer, module, batch, step):
        trainer.checkpoint_callback.saved_at = -math.inf  # every epoch is saved, however quick
        folder, job = Path(os.environ["TRAPS"]), Path(trainer.default_root_dir).parent.name
        trap = folder / f"{job}@{trainer.current_epoch + 1}@{trainer.global_rank}"
        with (folder / f"steps-{job}-{trainer.global_rank}").open("a") as notes:
            facts = {"epoch": trainer.current_epoch + 1, "windows": batch.index.tolist(), "pid": os.getpid()}
            print(json.dumps(facts | {"step": step, "threads": torch.get_num_threads()}), file=notes)
        if step != 1 or not trap.is_file():
            return
        action = trap.read_text()
        sprung = trap.rename(f"{trap}.sprung")
        if action == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        elif action == "raise":
            raise RuntimeError("a trap was sprung")
        elif action == "exhaust":
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB")
        for _ in range(12_000):  # "hold", until the test lets go
            if not sprung.exists():
                return
            time.sleep(0.05)
