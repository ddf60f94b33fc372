"""Ultralytics' trainer, fed with our batches. Import this module inside `confined_ultralytics`.

Its optimizer, warm-up, schedule, clipping and weight average are its own. Its image loader is
never built, and with it go the flips, crops, colour shifts and erasing that destroy a spectrogram.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn
from ultralytics.models.yolo.classify import ClassificationTrainer
from ultralytics.nn.tasks import ClassificationModel
from ultralytics.utils import ROOT, YAML

from apneaflow.learners.checkpoint import load_checkpoint, save_checkpoint
from apneaflow.learners.images.batches import ImageBatches
from apneaflow.learners.images.params import ImageModelParams
from apneaflow.learners.images.vision_network import Picture, load_pretrained
from apneaflow.learners.networks.torch_network import refuse_if_diverged
from apneaflow.shared.learning import TrainingSet

# The layout in Ultralytics' package, its size, and the weights that are published for it.
_LAYOUTS = {
    "yolov8": ("v8/yolov8-cls.yaml", "n", "yolov8n-cls.pt"),
    "yolov5": ("v5/yolov5.yaml", "s", "yolov5su.pt"),
}


class Logits(nn.Module):
    """Once trained, a classifier gives both probabilities and logits."""

    def __init__(self, classifier: nn.Module) -> None:
        super().__init__()
        self.classifier = classifier

    def forward(self, pictures: Tensor) -> Any:
        return self.classifier(pictures)[1]


def yolo_classifier(params: ImageModelParams, class_count: int) -> Any:
    file, scale, published = _LAYOUTS[params.network]
    # YOLOv5 comes as a detector only, so it gets the head that YOLOv8's classifier has.
    own = {"scale": scale, "nc": class_count, "head": [[-1, 1, "Classify", ["nc"]]]}
    layout = YAML.load(ROOT / "cfg" / "models" / file) | own
    network = ClassificationModel(layout, verbose=False)
    if params.weights:
        head = f"model.{len(layout['backbone'])}"
        load_pretrained(network, Path(params.weights), head=head, expected=published)
    return network


def train_yolo(
    data: TrainingSet, params: ImageModelParams, batches: ImageBatches, folder: Path
) -> nn.Module:
    """Gives a network from stored images to logits."""
    trainer = _Trainer(data, params, batches, folder)
    torch.set_num_threads(data.threads)  # the trainer has just taken nearly every core
    trainer.train()
    averaged = trainer.ema.ema.to("cpu", memory_format=torch.contiguous_format)
    return nn.Sequential(Picture(params.side_px), Logits(averaged)).eval()


class _Trainer(ClassificationTrainer):  # type: ignore[misc]
    def __init__(
        self, data: TrainingSet, params: ImageModelParams, batches: ImageBatches, folder: Path
    ) -> None:
        self._training, self._params, self._batches = data, params, batches
        self._folder = folder
        super().__init__(
            overrides={
                "model": params.network,
                "save_dir": str(folder / "run"),
                "imgsz": params.side_px,
                "epochs": params.epochs,
                "batch": params.batch_images,
                "nbs": params.batch_images,  # a step a batch, so no gradient outlives an epoch
                "optimizer": "AdamW",
                "lr0": params.learning_rate,
                "momentum": 0.9,
                "warmup_bias_lr": 0.0,
                "weight_decay": params.weight_decay,
                "seed": data.seed,
                "close_mosaic": 0,
                "amp": False,  # its check downloads a detector
                "plots": False,  # they download a font
            }
        )
        self._picture = Picture(params.side_px).to(self.device)

    def run_callbacks(self, event: str) -> None:
        """Its own callbacks are those that report to analytics and experiment trackers."""

    def get_dataset(self) -> dict[str, Any]:
        count = self._training.class_count
        return {"train": None, "val": None, "nc": count, "names": dict(enumerate(range(count)))}

    def setup_model(self) -> None:
        self.model = yolo_classifier(self._params, self._training.class_count)

    def get_dataloader(self, *_: Any, **__: Any) -> "_Loader":
        return _Loader(self._batches.steps_each, self._this_epoch)

    def _this_epoch(self) -> Iterator[dict[str, Tensor]]:
        first = self.epoch * self._batches.steps_each
        for step in range(first, first + self._batches.steps_each):
            images, labels = self._batches.at(step)
            levels = torch.tensor(images, dtype=torch.float32, device=self.device)
            yield {"img": self._picture(levels), "cls": torch.tensor(labels, dtype=torch.long)}
            self._training.progress((step + 1) / self._batches.steps)

    def get_validator(self) -> Any:
        return SimpleNamespace(metrics=SimpleNamespace(keys=[]))

    def validate(self) -> tuple[dict[str, float], None]:
        """With no fitness there is no early stop, and no epoch is picked as the best."""
        refuse_if_diverged([self.loss])
        return {}, None

    def final_eval(self) -> None:
        """There is nothing to evaluate on."""

    def save_model(self) -> bool:
        """Its own checkpoint is rounded to 16 bits, and a kill can leave it half written."""
        if self.epoch + 1 < self.epochs:
            state = {name: part.state_dict() for name, part in self._parts().items()}
            state |= {"epoch": self.epoch, "updates": self.ema.updates}
            save_checkpoint(state, self._folder)
        return False

    def resume_training(self, _: None) -> None:
        if saved := load_checkpoint(self._folder):
            for name, part in self._parts().items():
                part.load_state_dict(saved[name])
            self.start_epoch, self.ema.updates = saved["epoch"] + 1, saved["updates"]

    def _parts(self) -> dict[str, Any]:
        return {"network": self.model, "average": self.ema.ema, "optimizer": self.optimizer}


class _Loader:
    """As much of a DataLoader as the trainer reads."""

    num_workers, batch_size, drop_last = 0, 1, True

    def __init__(self, steps: int, epoch: Callable[[], Iterator[dict[str, Tensor]]]) -> None:
        self.dataset = self.sampler = range(steps)
        self._epoch = epoch

    def __len__(self) -> int:
        return len(self.sampler)

    def __iter__(self) -> Iterator[dict[str, Tensor]]:
        return self._epoch()
