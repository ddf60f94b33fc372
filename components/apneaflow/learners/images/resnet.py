"""Fine-tuning ResNet-50 on images. This module imports torch."""

from functools import partial
from pathlib import Path

import timm
from torch import nn
from torch.optim import AdamW

from apneaflow.featurize.torch_export import quiet
from apneaflow.learners.images.batches import ImageBatches
from apneaflow.learners.images.params import RESNET_WEIGHTS, ImageModelParams
from apneaflow.learners.images.vision_network import Picture, load_pretrained
from apneaflow.learners.networks.torch_loop import Batch, train_network, warm_up_then_cosine
from apneaflow.shared.errors import UnreachableError
from apneaflow.shared.learning import TrainingSet


def train_resnet(data: TrainingSet, params: ImageModelParams, batches: ImageBatches) -> nn.Module:
    """Gives a network from stored images to logits."""

    def batch_at(step: int, _: object) -> Batch:
        images, labels = batches.at(step)
        return Batch((images,), labels)

    optimizer = partial(
        AdamW, lr=params.learning_rate, weight_decay=params.weight_decay, fused=True
    )
    return train_network(
        data,
        partial(_pretrained, params, data.class_count),
        lambda network: [optimizer(network.parameters())],
        batch_at,
        steps=batches.steps,
        rate_at=warm_up_then_cosine,
    ).network


def _pretrained(params: ImageModelParams, class_count: int) -> nn.Module:
    network = timm.create_model("resnet50", num_classes=class_count)
    weights = Path(params.weights) if params.weights else _download()
    load_pretrained(network, weights, head="fc", expected=f"model.safetensors of {RESNET_WEIGHTS}")
    scaling = network.pretrained_cfg
    return nn.Sequential(Picture(params.side_px, scaling["mean"], scaling["std"]), network)


def _download() -> Path:
    """Hugging Face is not asked for weights that its cache has."""
    from httpx import HTTPError
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.utils.tqdm import disable_progress_bars

    source = RESNET_WEIGHTS, "model.safetensors"
    if isinstance(cached := try_to_load_from_cache(*source), str):
        return Path(cached)
    try:
        with quiet(), disable_progress_bars():
            return Path(hf_hub_download(*source))
    except (OSError, HTTPError, RuntimeError) as error:
        raise UnreachableError(
            f"The weights of {RESNET_WEIGHTS} cannot be downloaded from Hugging Face. "
            "Give its model.safetensors with --set model.weights=PATH."
        ) from error
