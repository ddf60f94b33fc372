"""The featurized nights of an experiment, with the folds of its protocol."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from apneaflow.drift.profiles import Population, night_profile, population
from apneaflow.evaluate.protocols import Plan, plan_folds, split_by_night
from apneaflow.featurize.store import open_features
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import Accepted, feature_folders, read_accepted, read_windows
from apneaflow.segment.labels import PERSON_TARGETS
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Mask
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.validate.inspection import Inspection


@dataclass(frozen=True, eq=False)
class Dataset:
    accepted: Accepted
    examples: list[FeaturizedNight]
    plan: Plan

    def subjects(self, chosen: Mask) -> set[str]:
        """Those who have chosen windows."""
        return {example.night.person for example, _ in split_by_night(self.examples, chosen)}

    def population(self, chosen: Mask) -> Population:
        """The summary statistics of the subjects who have chosen windows."""
        metrics = {
            example: night.figures
            for example, night in zip(self.examples, self.accepted.nights, strict=True)
        }
        return population(
            (
                example.night.person,
                night_profile(
                    metrics[example],
                    open_features(example.features),
                    part & ~example.windows.masked,
                ),
            )
            for example, part in split_by_night(self.examples, chosen)
        )


def read_dataset(context: Context) -> Dataset:
    experiment, accepted = context.experiment, read_accepted(context)
    nights = [each.listed.night for each in accepted.nights]
    stored = [partial(_annotations, context.work / "nights" / each.key) for each in accepted.nights]
    examples = list(
        map(FeaturizedNight, nights, read_windows(context), feature_folders(context), stored)
    )
    plan = plan_folds(
        nights,
        [each.group for each in accepted.nights],
        [example.windows.labels for example in examples],
        experiment.own.protocol,
        subject_target=experiment.windows.target in PERSON_TARGETS,
    )
    return Dataset(accepted, examples, plan)


def _annotations(inspection: Path) -> Annotations:
    return Inspection.load(inspection).annotations
