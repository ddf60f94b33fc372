"""What each stage depends on that DVC cannot see: installed code, defaults, listed files.

A stage depends on its fingerprint file, and so goes stale exactly when one of these changes.
"""

import inspect
import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from apneaflow.formats.cohort_file import read_cohort
from apneaflow.formats.table.columns import key_of
from apneaflow.pipeline.leak_check import leak_check
from apneaflow.pipeline.listing import local_cohort_file
from apneaflow.pipeline.params import Experiment
from apneaflow.pipeline.versions.code_digest import code_digest, files_digest
from apneaflow.pipeline.versions.file_digests import FileDigests
from apneaflow.shared.cohort import PROPOSED_BY, Cohort
from apneaflow.shared.digest import value_digest
from apneaflow.shared.files import json_text, write_text
from apneaflow.shared.params import Params
from apneaflow.shared.workspace import Workspace
from apneaflow.validate.user_suites import suite_files

STEPS = ("acquire", "validate", "segment", "featurize", "train", "evaluate", "drift-report")

_TEMPLATES = Path(__file__).parents[2] / "reports" / "templates"
_NAMED_TEMPLATE = re.compile(r'{%-? *(?:extends|include|from|import) +"([^"]+)"')


def stage_module(stage: str) -> str:
    return f"apneaflow.pipeline.stages.{stage.replace('-', '_')}"


def changed_fingerprints(workspace: Workspace, experiment: Experiment) -> dict[Path, str]:
    """The files that are out of date, with their new text."""
    folder = workspace.work(experiment.name) / "fingerprints"
    changed, digests = {}, FileDigests(workspace.cache)
    ingredients = _ingredients(workspace, experiment, digests)
    digests.save()
    for stage, parts in ingredients.items():
        plain = {key: _plain(value) for key, value in parts.items()}
        text = json_text({"code": code_digest(stage_module(stage)), **plain})
        path = folder / f"{stage}.json"
        if not path.is_file() or path.read_text(encoding="utf-8") != text:
            changed[path] = text
    return changed


def write_fingerprints(changed: dict[Path, str]) -> None:
    for path, text in changed.items():
        write_text(path, text)


def _ingredients(
    workspace: Workspace, experiment: Experiment, digests: FileDigests
) -> dict[str, dict[str, Any]]:
    own, shared, method = experiment.own, experiment.shared, experiment.method
    reading = {
        "needs": method.needs,
        "optional": method.optional and vars(method.optional),
        "channels_per_role": method.channels_per_role,
        "read": own.read,
        "quality": shared.quality,
    }
    paths = {name: local_cohort_file(workspace, name) for name in own.cohorts}
    local = {path: read_cohort(path, options=own.read) for path in paths.values() if path}
    suites, by = suite_files(workspace), {key_of(name) for name in shared.evaluate.by}
    return {
        "acquire": {
            "needs": method.needs,
            "recordings": own.recordings,
            "cohorts": {
                name: _cohort_digest(path, local[path], digests) if path else "acquired"
                for name, path in paths.items()
            },
            "read": own.read,
            "simulation": shared.simulation if "simulated" in own.cohorts else None,
        },
        "validate": {
            **reading,
            "validate": shared.validation,
            "templates": _templates("quality"),
            "suites": [
                [path.name, files_digest([path]) if path.is_file() else None] for path in suites
            ],
            "columns": _columns_digest(local.values(), lambda name: bool(suites)),
        },
        "segment": {"windows": experiment.windows},
        "featurize": {
            **reading,
            "featurize": method.featurize,
            "features": experiment.features,
            "encoder": _encoder_version(workspace, experiment, digests),
        },
        "train": {
            "method": method.name,
            "seed": own.seed,
            "quick": own.quick,
            "fit": experiment.fit,
            "files": [*map(digests.of, experiment.model_files(workspace).values())],
            "model": experiment.model,
            "protocol": own.protocol,
            "ahi": shared.ahi,
            "ahi_counts": method.ahi_counts,
            "describe_runs": method.describe_runs,
        },
        "evaluate": {
            "evaluate": shared.evaluate,
            "columns": _columns_digest(
                local.values(), lambda name: key_of(name) in (*by, key_of(PROPOSED_BY))
            ),
        },
        "drift-report": {
            "drift": shared.drift,
            "templates": _templates("experiment"),
            "leak_check": leak_check(workspace, experiment),
        },
    }


def _templates(page: str) -> str:
    """A digest of a page's template, and of all those that it draws on."""
    names = [f"{page}.html"]
    for name in names:
        named = _NAMED_TEMPLATE.findall((_TEMPLATES / name).read_text(encoding="utf-8"))
        names += [each for each in named if each not in names]
    return files_digest(_TEMPLATES / name for name in names)


def _cohort_digest(path: Path, cohort: Cohort, digests: FileDigests) -> str:
    return value_digest([digests.of(path), *map(digests.of_night, cohort.nights)])


def _columns_digest(cohorts: Iterable[Cohort], is_used: Callable[[str], bool]) -> str:
    """No stage stores the further columns, so no output shows that a cell has changed."""
    return value_digest(
        [
            [cohort.name, name, cells]
            for cohort in cohorts
            for name, cells in cohort.columns.items()
            if is_used(name)
        ]
    )


def _encoder_version(
    workspace: Workspace, experiment: Experiment, digests: FileDigests
) -> str | None:
    if (encoder := experiment.encoder) is None:
        return None
    weights = experiment.encoder_weights(workspace)
    return value_digest([_plain(encoder.build), digests.of(weights) if weights else None])


def _plain(value: Any) -> Any:
    if isinstance(value, Params):
        return value.model_dump(mode="json")
    return _function_version(value) if callable(value) else value


def _function_version(function: Callable[..., Any]) -> Any:
    if isinstance(function, partial):
        bound = [*function.args, *function.keywords.values()]
        return [_function_version(function.func), *(repr(_plain(each)) for each in bound)]
    named = function if inspect.isroutine(function) else type(function)
    return f"{named.__module__}.{named.__qualname__} {code_digest(named.__module__)}"
