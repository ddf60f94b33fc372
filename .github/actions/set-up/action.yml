name: Set up the workspace
description: Install apneaflow, and pull what earlier runs stored in the DVC remote.
inputs:
  dvc-config:
    description: The text of .dvc/config.local, with the remote's credentials.
    required: false
runs:
  using: composite
  steps:
    - name: Set up Python
      uses: actions/setup-python@e797f83bcb11b83ae66e0230d6156d7c80228e7c # v6.0.0
      with:
        python-version: "3.11"
    - name: Install
      shell: bash
      run: |
        if [ -f requirements.txt ]; then
          pip install --requirement requirements.txt
        else
          pip install --constraint constraints.txt .
        fi
    - name: Pull
      shell: bash
      env:
        DVC_CONFIG: ${{ inputs.dvc-config }}
      run: |
        printf '%s\n' "$DVC_CONFIG" > .dvc/config.local
        if [ -n "$(dvc remote list)" ]; then
          dvc pull --allow-missing
        fi
