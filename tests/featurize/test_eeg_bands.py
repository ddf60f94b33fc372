import subprocess
import sys


def test_the_other_eeg_features_do_not_go_stale_with_the_subband_code():
    code = (
        "import sys, apneaflow.featurize.eeg_image, apneaflow.featurize.eeg_signal;"
        "sys.exit('apneaflow.featurize.subband' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
