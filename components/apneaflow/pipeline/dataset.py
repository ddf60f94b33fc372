"""The featurized nights of an experiment, with the folds of its protocol."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from apneaflow.drift.profiles import Population, night_profile, population
from apneaflow.evaluate.protocols import Plan, plan_folds, split_by_night
from apneaflow.featurize.store import USABLE_FILE, WITHOUT, open_features
from apneaflow.pipeline.context import Context
from apneaflow.pipeline.listing import Accepted, feature_folders, read_accepted, read_windows
from apneaflow.quality.optional import bridged_inputs
from apneaflow.segment.grid import cut_windows
from apneaflow.segment.labels import PERSON_TARGETS
from apneaflow.segment.params import WindowParams
from apneaflow.shared.annotations import Annotations
from apneaflow.shared.arrays import Mask
from apneaflow.shared.learning import FeaturizedNight
from apneaflow.shared.method import Inference
from apneaflow.shared.prepared import Input, Needs
from apneaflow.validate.inspection import Inspection


@dataclass(frozen=True, eq=False)
class Dataset:
    accepted: Accepted
    examples: list[FeaturizedNight]
    plan: Plan

    def subjects(self, chosen: Mask) -> set[str]:
        """Those who have chosen windows."""
        return {example.night.person for example, _ in split_by_night(self.examples, chosen)}

    def without(self, name: Input, rule: WindowParams) -> dict[FeaturizedNight, FeaturizedNight]:
        """Each night that can be scored with this optional input removed, and what it is then."""
        found = {}
        for each in self.examples:
            if (folder := each.features / WITHOUT.format(name)).is_dir():
                scored = each.read_annotations().window_labels
                cut = cut_windows(np.load(folder / USABLE_FILE), rule, scored)
                windows = replace(cut, labels=each.windows.labels)
                found[each] = replace(each, windows=windows, features=folder)
        return found

    def needs_of(self, method: Inference) -> Needs:
        """The saved model does not read an optional input that none of its nights had."""
        learned = {example for example, _ in split_by_night(self.examples, self.plan.saved)}
        pairs = zip(self.examples, self.accepted.nights, strict=True)
        figures = [night.figures for example, night in pairs if example in learned]
        unseen = {
            name
            for name in bridged_inputs(method.optional)
            if not any(own.get(f"{name}_usable_fraction") for own in figures)
        }
        return tuple(inputs for inputs in method.needs if unseen.isdisjoint(inputs)) or method.needs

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
