# Fails when the database no longer matches the program, or its maintenance is overdue.
name: Partition drift
on:
  schedule:
    - cron: "17 3 * * *"
  workflow_dispatch:
permissions:
  contents: read
jobs:
  drift:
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
        run: |
          pulumi preview --stack prod --refresh --json > preview.json || true
          npx pgpartition report preview.json --fail-on changes >> "$GITHUB_STEP_SUMMARY"
