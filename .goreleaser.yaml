# `make dist` runs this, sets VERSION and IMG, and puts cyclonedx-gomod on the PATH. It publishes nothing.
version: 2
project_name: sott
dist: bin/dist/goreleaser

snapshot: # So that the version is the one asked for, with or without a tag in git.
  version_template: '{{ trimprefix .Env.VERSION "v" }}'

before:
  hooks:
  - hack/package-manifests.sh {{ .Env.VERSION }} {{ .Env.IMG }} bin/dist/manifests
  - hack/image-sboms.sh {{ .Env.VERSION }} bin/dist/manifests

builds:
- main: ./cmd/sott
  goos: [linux, darwin, windows]
  goarch: [amd64, arm64]
  flags: [-trimpath]
  ldflags: -s -w -X github.com/sott-operator/sott-operator/internal/version.stamped={{ .Env.VERSION }}
  mod_timestamp: '{{ .CommitTimestamp }}'

archives:
- files:
  - README.md
  format_overrides:
  - {goos: windows, formats: [zip]}

sboms:
- artifacts: binary
  cmd: cyclonedx-gomod
  args: [bin, -json, -std, -version, '{{ .Env.VERSION }}', -output, $document, $artifact]
  documents: ['{{ .ProjectName }}_{{ .Version }}_{{ .Os }}_{{ .Arch }}.cdx.json']

checksum:
  name_template: checksums.txt
  extra_files:
  - glob: bin/dist/manifests/*

krews:
- homepage: https://github.com/sott-operator/sott-operator
  url_template: https://github.com/sott-operator/sott-operator/releases/download/{{ .Env.VERSION }}/{{ .ArtifactName }}
  short_description: Inspect and renew the tokens of sott-operator
  description: Shows the state of SottTokens and OpenTokTokens, renews them, and finds pods that will read expired tokens.
  repository: {owner: kubernetes-sigs, name: krew-index}
  skip_upload: true

release:
  disable: true
