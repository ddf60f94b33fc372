"""apneaflow-lite as it is declared. `.ci/check-lite` installs it."""

import tomllib

from support import CHECKOUT


def test_it_asks_for_the_same_versions_as_the_full_distribution():
    full, lite = (
        tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        for folder in (CHECKOUT, CHECKOUT / "deploy")
    )
    needs = {*lite["dependencies"], *lite["optional-dependencies"]["postgres"]}
    assert needs < set(full["dependencies"])
    assert all(lite[key] == full[key] for key in ("requires-python", "scripts"))
