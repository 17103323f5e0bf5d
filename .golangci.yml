version: "2"
run:
  build-tags: [e2e, compat, example, dist]
linters:
  default: standard
  enable:
  - bodyclose
  - copyloopvar
  - depguard
  - errorlint
  - gocritic
  - gocyclo
  - gosec
  - lll
  - misspell
  - modernize
  - noctx
  - nolintlint
  - revive
  - unconvert
  - unparam
  - usestdlibvars
  settings:
    gocyclo:
      min-complexity: 22
    lll:
      line-length: 120
      tab-width: 4
    errcheck:
      exclude-functions: ["(*os.File).Close", "(io.ReadCloser).Close"]
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard: # Imports run one way.
      rules:
        pkg:
          files: ["**/pkg/**", "!$test"]
          deny:
          - {pkg: k8s.io, desc: the vendors' libraries know nothing of Kubernetes}
          - {pkg: sigs.k8s.io, desc: the vendors' libraries know nothing of Kubernetes}
          - {pkg: github.com/sott-operator/sott-operator/internal, desc: the vendors' libraries stand alone}
        api:
          files: ["**/api/**"]
          list-mode: strict
          allow: [$gostd, k8s.io/apimachinery]
        internal:
          files: ["**/internal/**", "!$test"]
          deny:
          - {pkg: github.com/sott-operator/sott-operator/controllers, desc: controllers import internal}
          - {pkg: github.com/sott-operator/sott-operator/test, desc: the product does not depend on its tests}
        agent:
          files: ["**/internal/agent/**", "**/cmd/sott-agent/**", "**/internal/core/render/**", "**/pkg/reserve/**", "!$test"]
          list-mode: strict
          allow:
          - $gostd
          - github.com/sott-operator/sott-operator/internal/agent
          - github.com/sott-operator/sott-operator/internal/core/render
          - github.com/sott-operator/sott-operator/internal/version
          - github.com/sott-operator/sott-operator/pkg/reserve
          - golang.org/x/sys/unix
          deny:
          - {pkg: net/http, desc: the agent has no network}
        core:
          files: ["**/internal/core/**", "!$test"]
          deny:
          - {pkg: github.com/sott-operator/sott-operator/internal/cli, desc: core serves both programs}
          - {pkg: github.com/sott-operator/sott-operator/internal/operator, desc: core serves both programs}
        cli:
          files: ["**/internal/cli/**"]
          deny:
          - {pkg: github.com/sott-operator/sott-operator/internal/operator, desc: what both programs use belongs in core}
        operator:
          files: ["**/internal/operator/**", "**/controllers/**"]
          deny:
          - {pkg: github.com/sott-operator/sott-operator/internal/cli, desc: what both programs use belongs in core}
  exclusions:
    rules:
    # These run programs and read files that they chose themselves, with made-up secrets.
    - path: (_test\.go|^test/|^hack/)
      linters: [gosec, unparam]
    # A marker for controller-gen cannot be broken across lines.
    - source: '^\s*// ?\+'
      linters: [lll]
formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/sott-operator/sott-operator]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
