"""One module a stage of dvc.yaml. Each has `run(context)`, and writes whole or not at all."""
