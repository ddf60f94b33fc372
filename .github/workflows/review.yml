name: Review
on:
  pull_request:
permissions: {}
concurrency:
  group: review-${{ github.ref }}
  cancel-in-progress: true
jobs:
  review:
    name: Rerun what changed, and gate it
    runs-on: ubuntu-latest
    permissions:
      contents: read
    steps:
      - name: Check out
        uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          fetch-depth: 0
          persist-credentials: false
      - name: Set up
        uses: ./.github/actions/set-up
        with:
          dvc-config: ${{ secrets.DVC_CONFIG }}
      - name: Review
        shell: bash
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
        run: apneaflow review --base "$BASE" | tee "$GITHUB_STEP_SUMMARY" "$RUNNER_TEMP/review.md"
      - name: Keep the review
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@b7c566a772e6b6bfb58ed0dc250532a479d7789f # v6.0.0
        with:
          name: review
          path: ${{ runner.temp }}/review.md

  # Apart, so that the pull request's code never holds a token that can write.
  comment:
    name: Post the review
    needs: review
    if: ${{ !cancelled() && github.event.pull_request.head.repo.full_name == github.repository }}
    runs-on: ubuntu-latest
    permissions:
      pull-requests: write # to comment
    steps:
      - name: Fetch the review
        uses: actions/download-artifact@37930b1c2abaa49bbe596cd826c3c89aef350131 # v7.0.0
        with:
          name: review
      - name: Comment
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
          NUMBER: ${{ github.event.pull_request.number }}
        run: |
          if [ -s review.md ]; then
            gh pr comment "$NUMBER" --body-file review.md --edit-last --create-if-none
          fi
