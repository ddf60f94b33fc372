name: Tests
on:
  push:
    branches: [main]
  pull_request:
  workflow_call:
permissions: {}
concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true
jobs:
  test:
    name: Lint, types and tests
    runs-on: ubuntu-latest
    timeout-minutes: 60
    permissions:
      contents: read
    steps:
      - name: Check out
        uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - name: Set up Python
        uses: actions/setup-python@e797f83bcb11b83ae66e0230d6156d7c80228e7c # v6.0.0
        with:
          python-version: "3.11"
      # PyPI's torch brings CUDA, which would fill the runner's disk.
      - name: Install torch for the CPU
        run: |
          make .venv/pyvenv.cfg
          .venv/bin/pip install --no-deps --constraint constraints.txt \
            --index-url https://download.pytorch.org/whl/cpu torch torchvision
      - name: Test
        run: make lint test
      - name: Install the wheel
        run: .ci/check-install wheel --constraint constraints.txt
      - name: Install apneaflow-lite
        run: .ci/check-lite --constraint "$PWD/constraints.txt"

  image:
    name: Build and run the image
    runs-on: ubuntu-latest
    timeout-minutes: 20
    permissions:
      contents: read
    steps:
      - name: Check out
        uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - name: Build
        run: docker build --file deploy/Dockerfile --tag apneaflow .
      - name: Serve a night of each kind
        run: |
          TOKEN="$(openssl rand -hex 32)" && export TOKEN
          echo "ci $TOKEN" > "$RUNNER_TEMP/tokens"
          docker run --detach --name service --publish 127.0.0.1:8000:8000 \
            --volume "$RUNNER_TEMP/tokens:/run/secrets/tokens:ro" apneaflow
          curl --fail --retry 30 --retry-delay 1 --retry-all-errors http://127.0.0.1:8000/healthz
          test "$(docker exec service id -u)" != 0
          docker exec --interactive --env TOKEN service python - http://127.0.0.1:8000 \
            < .ci/send-nights.py
