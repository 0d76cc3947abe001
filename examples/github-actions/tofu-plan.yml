# Comments on each pull request with what it would do to the partitions, and fails if rows would go.
name: Partition plan
on: pull_request
permissions:
  contents: read
  pull-requests: write
jobs:
  plan:
    runs-on: ubuntu-latest
    env:
      DATABASE_URL: ${{ secrets.PREVIEW_DATABASE_URL }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: opentofu/setup-opentofu@v1
        with:
          tofu_wrapper: false
      - run: npm ci
      - name: Report
        # A plan that fails still writes its errors, and the report then fails too.
        run: |
          npx pgpartition terraform-plugin plugins
          tofu init -plugin-dir=plugins -input=false
          tofu plan -json -input=false > plan.json || true
          npx pgpartition report plan.json --fail-on data-loss > report.md
      - name: Comment
        if: ${{ !cancelled() }}
        env:
          GH_TOKEN: ${{ github.token }}
          PULL_REQUEST: ${{ github.event.pull_request.html_url }}
        run: gh pr comment "$PULL_REQUEST" --body-file report.md --edit-last --create-if-none
