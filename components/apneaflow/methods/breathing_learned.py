"""Trees learn, second by second, what a lab's scorers mark. Its events are runs of seconds."""

from dataclasses import replace

from apneaflow.featurize.breathing.seconds import describe_runs, second_features
from apneaflow.methods import breathing
from apneaflow.shared.method import Between, SearchSpace, Trainer

INFERENCE = replace(
    breathing.INFERENCE,
    name="breathing-learned",
    summary="Timed apneas and hypopneas as a lab's own scorers mark them; the AHI is their count.",
    featurize=second_features,
    ahi_counts="runs",
    describe_runs=describe_runs,
)


def trainer() -> Trainer:
    from apneaflow.learners.tables.event_trees import EventTreeParams, fit_event_trees

    return Trainer(
        fit=fit_event_trees,
        model_params=EventTreeParams,
        search=SearchSpace(
            {
                "learning_rate": Between(0.02, 0.2, log=True),
                "leaves": Between(4, 32, log=True),
                "leaf_windows": Between(20, 320, log=True),
            },
            resource="trees",
        ),
        quick={"model": {"trees": 40, "learning_rate": 0.2}},
    )
