"""The choice of a frozen ImageNet network that turns the array `image` into `embedding`."""

from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from apneaflow.shared.method import Encoder
from apneaflow.shared.params import Params

SMALL_BACKBONE = "timm/resnet18.a1_in1k"
_TIMM = "timm/"


class BackboneParams(Params):
    backbone: str = Field(
        default="vgg16", description="The frozen network: alexnet, vgg16, or timm/NAME."
    )
    layer: Literal["fc6", "fc7"] = Field(
        default="fc6", description="The layer of alexnet or vgg16 that gives the features."
    )
    weights: str | None = Field(
        default=None,
        min_length=1,
        description="torchvision's weights file for alexnet or vgg16; null downloads it.",
    )

    @field_validator("backbone")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in ("alexnet", "vgg16") and not name.startswith(_TIMM):
            raise ValueError(f"choose alexnet, vgg16, or a timm model such as {SMALL_BACKBONE}")
        return name

    @property
    def side_px(self) -> int:
        return 227 if self.backbone == "alexnet" else 224


def backbone_encoder(params: BackboneParams) -> Encoder:
    name = params.backbone
    if name.startswith(_TIMM):
        unused = " features.weights is not used." if params.weights else ""
        return Encoder(
            build=partial(_timm_graph, name.removeprefix(_TIMM), params.side_px),
            note=f"The frozen backbone is {name}, not the paper's AlexNet or VGG-16.{unused}",
        )
    source = Path(params.weights).name if params.weights else "torchvision"
    return Encoder(
        build=partial(_torchvision_graph, name, params.layer, params.side_px),
        weights=params.weights,
        note=f"The frozen backbone is {name}, layer {params.layer}, with weights from {source}.",
    )


def _timm_graph(name: str, side_px: int, _weights: Path | None) -> bytes:
    from apneaflow.featurize.backbone_networks import export_backbone, timm_backbone

    return export_backbone(timm_backbone(name), side_px)


def _torchvision_graph(name: str, layer: str, side_px: int, weights: Path | None) -> bytes:
    from apneaflow.featurize.backbone_networks import export_backbone, torchvision_backbone

    return export_backbone(torchvision_backbone(name, layer, weights), side_px)
