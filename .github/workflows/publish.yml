name: Publish
on:
  push:
    tags: ["v*"]
permissions: {}
concurrency:
  group: publish
jobs:
  tests:
    name: Tests
    permissions:
      contents: read
    uses: ./.github/workflows/tests.yml

  build:
    name: Gate and build
    runs-on: ubuntu-latest
    permissions:
      contents: read
    steps:
      - name: Check out
        uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - name: Set up
        uses: ./.github/actions/set-up
        with:
          dvc-config: ${{ secrets.DVC_CONFIG }}
      - name: Gate
        run: apneaflow review
      - name: Build
        run: |
          test "v$(apneaflow --version)" = "$GITHUB_REF_NAME"
          pip wheel --no-deps --wheel-dir dist . ./deploy
      - name: Keep the wheels
        uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        with:
          name: dist
          path: dist

  publish:
    name: Publish to PyPI
    needs: [tests, build]
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write # for PyPI's trusted publishing
    steps:
      - name: Fetch the wheels
        uses: actions/download-artifact@37930b1c2abaa49bbe596cd826c3c89aef350131 # v7.0.0
        with:
          name: dist
          path: dist
      - name: Publish
        uses: pypa/gh-action-pypi-publish@dc37677b2e1c63e2034f94d8a5b11f265b73ba33 # v1.14.2
