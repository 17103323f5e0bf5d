name: Release
on:
  push:
    tags: ["v*"]
permissions:
  contents: write
jobs:
  draft:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
    - uses: actions/checkout@v5
      with:
        persist-credentials: false
    - uses: actions/setup-go@v6
      with:
        go-version: "1.26"
        check-latest: true
    - run: make dist VERSION="$GITHUB_REF_NAME" REPOSITORY="${IMAGE_REPOSITORY:?Set this variable in the settings of the repository.}"
      env:
        IMAGE_REPOSITORY: ${{ vars.IMAGE_REPOSITORY }}
    - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes dist/*
      env:
        GH_TOKEN: ${{ github.token }}
