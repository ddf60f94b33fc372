"""Tanci and Hekim 2025. Each 30 s of EEG is an image, labelled with the person's severity."""

from apneaflow.featurize.eeg.image import EegImageParams, eeg_images
from apneaflow.shared.method import Between, Inference, OneOf, SearchSpace, Trainer

INFERENCE = Inference(
    name="eeg-spectrogram",
    summary="YOLOv8, YOLOv5 or ResNet-50 on EEG spectrograms, for the severity of a night.",
    needs=(("eeg",),),
    windows={"target": "severity", "length_s": 30, "max_unusable_s": 0},
    featurize=eeg_images,
    feature_params=EegImageParams,
    image_rows_hz=lambda features: (0.0, features.max_hz),
)


def trainer() -> Trainer:
    from apneaflow.learners.images.classifier import fit_image_classifier
    from apneaflow.learners.images.params import ImageModelParams

    return Trainer(
        fit=fit_image_classifier,
        model_params=ImageModelParams,
        model_files=("weights",),
        search=SearchSpace(
            {
                "learning_rate": Between(1e-4, 1e-2, log=True),
                "weight_decay": Between(1e-5, 1e-1, log=True),
                "batch_images": OneOf((16, 32, 64)),
            },
            resource="epochs",
        ),
        quick={"model": {"side_px": 32, "epochs": 3, "images_per_class": 64}},
        extras={"vision": ("torch", "torchvision", "timm", "ultralytics", "onnxscript")},
    )
