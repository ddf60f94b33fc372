"""The stages of dvc.yaml: each wires an experiment's parameters and files to a component."""
