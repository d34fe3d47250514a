version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errname
    - errorlint
    - funlen
    - gocognit
    - gocritic
    - intrange
    - lll
    - misspell
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
  settings:
    errcheck:
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    lll:
      line-length: 140
      tab-width: 4
    funlen:
      lines: 60
      statements: 45
      ignore-comments: true
    gocognit:
      min-complexity: 25
    revive:
      enable-default-rules: true
      rules:
        - {name: blank-imports, disabled: true} # Each one says why it is there.
        - {name: context-as-argument, arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]}
        - {name: max-control-nesting, arguments: [3]}
  exclusions:
    presets: [std-error-handling]
    rules:
      # The faults have the names that the VOSpace standard gives them.
      - {path: internal/ivoa/vos/fault\.go, linters: [errname]}
      # A test is often a long table, or a list of sub-tests that are each short.
      - {path: _test\.go, linters: [funlen, gocognit]}

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/execplan/execplan]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
