name: Retrain
on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:
permissions: {}
concurrency:
  group: retrain
jobs:
  retrain:
    name: Retrain, gate and release
    runs-on: ubuntu-latest
    permissions:
      contents: write # to commit dvc.lock and the release
    steps:
      - name: Check out
        uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false
      - name: Set up
        uses: ./.github/actions/set-up
        with:
          dvc-config: ${{ secrets.DVC_CONFIG }}
      - name: Retrain
        run: apneaflow retrain
      - name: Store
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          dvc push
          git add dvc.lock params.yaml data/releases
          if ! git diff --cached --quiet; then
            git -c user.name=apneaflow -c user.email=apneaflow@users.noreply.github.com \
              commit --message "Retrain on new nights"
            git -c credential.helper='!gh auth git-credential' push
          fi
