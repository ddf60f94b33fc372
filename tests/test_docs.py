import re

from apneaflow.pipeline.params_file import starter_params
from apneaflow_flows.reference import parameter_reference
from support import CHECKOUT

PAGES = sorted((CHECKOUT / "docs").rglob("*.md"))


def test_the_parameter_reference_is_current():
    assert (CHECKOUT / "docs/parameters.md").read_text() == parameter_reference(), "make docs"


def test_the_checkouts_shared_parameters_are_the_defaults():
    own, starter = (CHECKOUT / "params.yaml").read_text(), starter_params()
    assert own.partition("\nexperiments:")[0] == starter.partition("\nexperiments:")[0]


def test_the_readme_lists_every_page_and_every_link_leads_somewhere():
    readme = CHECKOUT / "README.md"
    linked = {
        (page.parent / target).resolve()
        for page in (readme, *PAGES)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    }
    assert [path for path in linked if not path.exists()] == []
    assert [p for p in PAGES if p.relative_to(CHECKOUT).as_posix() not in readme.read_text()] == []
