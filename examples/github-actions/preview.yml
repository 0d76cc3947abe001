# Comments on each pull request with what it would do to the partitions, and fails if rows would go.
name: Partition preview
on: pull_request
permissions:
  contents: read
  pull-requests: write
jobs:
  preview:
    runs-on: ubuntu-latest
    env:
      PULUMI_ACCESS_TOKEN: ${{ secrets.PULUMI_ACCESS_TOKEN }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 22
      - uses: pulumi/actions@v6
      - run: npm ci
      - name: Report
        # A preview that fails still writes its errors, and the report then fails too.
        run: |
          pulumi preview --stack prod --json > preview.json || true
          npx pgpartition report preview.json --fail-on data-loss > report.md
      - name: Comment
        if: ${{ !cancelled() }}
        env:
          GH_TOKEN: ${{ github.token }}
          PULL_REQUEST: ${{ github.event.pull_request.html_url }}
        run: gh pr comment "$PULL_REQUEST" --body-file report.md --edit-last --create-if-none
      - name: Policy
        # `preview --json` leaves violations out, so the pack gets a preview of its own.
        run: pulumi preview --stack prod --policy-pack policy/production
