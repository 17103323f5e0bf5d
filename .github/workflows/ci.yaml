name: CI
on:
  push:
    branches: [main]
  pull_request:
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
    - uses: actions/checkout@v5
      with:
        fetch-depth: 0 # The upgrade test builds the released commits.
        persist-credentials: false
    - uses: actions/setup-go@v6
      with:
        go-version: "1.26"
        check-latest: true
        cache: false # The tests run as root, which has a cache of its own.
    - run: |
        sudo git config --system --add safe.directory "$PWD"
        sudo env "PATH=$PATH" .ci/run
