name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v5
        with:
          # One check installs svjax from a clone of this checkout, which needs the whole history.
          fetch-depth: 0
          persist-credentials: false
      # .ci/run tests on the oldest and the newest Python that it finds.
      - uses: actions/setup-python@v6
        with:
          python-version: |
            3.11
            3.13
      # Some reference data may not be redistributed, so it is absent here. With CI=true its tests would fail.
      # Without that variable they skip, and pytest lists each of them with the reason.
      - name: Run .ci/run, without the reference data that the repository can't hold
        run: |
          echo "::notice::The tests that need the reference data in SVJAX_SHARED are skipped. See CONTRIBUTING.md."
          env -u CI .ci/run
