from sklearn.metrics import roc_auc_score

from support import run_stages


def simulated_auc(root, **simulation):
    shared = {"simulation": {"people": 10, "hours": 2, **simulation}}
    rows = run_stages(root, "oximetry", shared=shared).predictions.dropna(subset="probability")
    return roc_auc_score(rows.label, rows.probability)


def test_it_learns_a_planted_effect(tmp_path):
    assert simulated_auc(tmp_path) > 0.9


def test_it_learns_nothing_from_unrelated_labels(tmp_path):
    assert simulated_auc(tmp_path, unrelated_labels=True) < 0.65
