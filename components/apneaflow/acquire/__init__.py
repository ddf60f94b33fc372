"""Get a cohort's files: from PhysioNet, a mirror, a cohort.csv or the simulator."""
