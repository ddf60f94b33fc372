from manual.pages import blocks, commands
from support import CHECKOUT, command, edit_table, simulated_cohort

PAGE = CHECKOUT / "docs" / "data-quality.md"


def test_the_page_sets_a_child_aside_and_builds_data_docs(tmp_path):
    cohort = simulated_cohort(tmp_path / "nights", people=6, hours=1)
    edit_table(cohort, lambda rows: rows.assign(age=[44, 7, 61, 50, 58, 39]))
    (suite,), (shown,) = blocks(PAGE, "json"), blocks(PAGE, "text")
    (tmp_path / "adults.json").write_text(suite)
    command("git", "init", cwd=tmp_path)
    said = command("bash", "-c", " && ".join(commands(PAGE)), cwd=tmp_path).stdout
    assert shown in said and "6 nights of 6 subjects, 1 excluded" in said

    study = tmp_path / "study"
    index = study / said.split("Data Docs: ")[1].strip()
    assert "nights.adults" in index.read_text()
    (result,) = index.parent.glob("validations/nights/adults/**/*.html")
    assert "Everybody is an adult" in result.read_text() and "sim002-1" in result.read_text()
    for_git = command("git", "status", "--porcelain", "--untracked-files", cwd=study).stdout
    assert "data/expectations/adults.json" in for_git and "reports/gx" not in for_git
