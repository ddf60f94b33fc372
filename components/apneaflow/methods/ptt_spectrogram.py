"""Arslan Tuncer et al. 2019. The pulse is late during an apnea, and early at the arousal."""

from apneaflow.featurize.backbone import backbone_encoder
from apneaflow.featurize.backbone_params import SMALL_BACKBONE
from apneaflow.featurize.pulse.ptt import PttFeatureParams, ptt_features
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

_SPACES = {
    "svm": SearchSpace(
        {
            "svm.kernel": OneOf(("linear", "rbf", "polynomial")),
            "svm.c": Between(1e-3, 1e3, log=True),
        }
    ),
    "knn": SearchSpace({"knn.neighbours": Between(1, 200, log=True)}),
}

INFERENCE = Inference(
    name="ptt-spectrogram",
    summary="An SVM or k-NN on a frozen network's view of the pulse transit time's spectrogram.",
    needs=(("ptt",), ("beats", "ppg"), ("beats", "pressure")),
    # An image reaches two minutes to each side, so the middle of a longer hole would be blank.
    windows={"max_unusable_s": 240},
    featurize=ptt_features,
    feature_params=PttFeatureParams,
    encoder=backbone_encoder,
    image_rows_hz=lambda features: (features.rate_hz / 2, 0.0),
    ahi_counts="minutes",
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.classifiers import EmbeddingModelParams, fit_on_embedding

    return Trainer(
        fit=fit_on_embedding,
        model_params=EmbeddingModelParams,
        search=lambda model: _SPACES[model.classifier],
        quick={"features": {"backbone": SMALL_BACKBONE}},
        extras={"vision": ("torch", "torchvision", "timm", "onnxscript")},
    )
