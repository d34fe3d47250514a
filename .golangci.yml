version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errname
    - errorlint
    - gocritic
    - intrange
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
    revive:
      enable-default-rules: true
      rules:
        - {name: blank-imports, disabled: true} # each one says why it is there
        - {name: context-as-argument, arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]}
    # Imports point one way: rules <- ports <- services <- edges <- wiring.
    depguard:
      rules:
        rules:
          list-mode: strict
          files:
            - "**/internal/{calendar,callout,catalogue,checksum,confine,document,fault,identity,iso8601,job,notebook,offer,planner,quota,request,topology,vos,votable,xmldoc,yamldoc}/*.go"
            - "!$test"
          allow:
            - $gostd
            - github.com/execplan/execplan/internal/calendar
            - github.com/execplan/execplan/internal/callout
            - github.com/execplan/execplan/internal/catalogue
            - github.com/execplan/execplan/internal/checksum
            - github.com/execplan/execplan/internal/document
            - github.com/execplan/execplan/internal/fault
            - github.com/execplan/execplan/internal/iso8601
            - github.com/execplan/execplan/internal/identity
            - github.com/execplan/execplan/internal/notebook
            - github.com/execplan/execplan/internal/offer
            - github.com/execplan/execplan/internal/quota
            - github.com/execplan/execplan/internal/request
            - github.com/execplan/execplan/internal/vos
            - github.com/execplan/execplan/internal/votable
            - github.com/execplan/execplan/internal/xmldoc
            - github.com/execplan/execplan/internal/yamldoc
            - github.com/agnivade/levenshtein
            - github.com/distribution/reference
            - github.com/kballard/go-shellquote
            - go.yaml.in/yaml/v3
            - golang.org/x/text
          deny:
            - {pkg: net/http, desc: rules are pure functions over values}
            - {pkg: os, desc: rules are pure functions over values}
        services:
          files:
            - "**/internal/{service,records,agent,transfer,space,errand,bell,queue,seal}/*.go"
            - "**/internal/port/*/*.go"
            - "!**/internal/port/*/*test/*.go"
            - "!$test"
          deny:
            - {pkg: net/http, desc: HTTP belongs to the edges}
            - {pkg: github.com/aws, desc: services reach the world through ports}
            - {pkg: go.etcd.io/bbolt, desc: services reach the world through ports}
            - {pkg: github.com/execplan/execplan/internal/adapter, desc: services reach the world through ports}
            - {pkg: github.com/execplan/execplan/internal/api, desc: edges import services}
            - {pkg: github.com/execplan/execplan/internal/ingress, desc: edges import services}
            - {pkg: github.com/execplan/execplan/internal/config, desc: wiring reads the configuration}
        core:
          files:
            - "**/internal/{service,records,agent,api,uplink}/*.go"
            - "!$test"
          deny:
            - {pkg: github.com/execplan/execplan/internal/space, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/vospace, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/federation, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/registry, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/portal, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/errand, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/pipe, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/stage, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/workflow, desc: the core does not import a later capability}
            - {pkg: github.com/execplan/execplan/internal/keeper, desc: the core does not import a later capability}
        handlers:
          files:
            - "**/internal/{api,portal,uplink,uws,vosi,vospace,client,webhook}/*.go"
            - "!$test"
          deny:
            - {pkg: github.com/execplan/execplan/internal/adapter, desc: handlers are the same in every home}
            - {pkg: github.com/execplan/execplan/internal/records, desc: handlers go through services}
        adapters:
          files:
            - "**/internal/adapter/**/*.go"
            - "!$test"
          deny:
            - {pkg: github.com/execplan/execplan/internal/service, desc: adapters know only their port}
            - {pkg: github.com/execplan/execplan/internal/records, desc: adapters know only their port}
            - {pkg: github.com/execplan/execplan/internal/cloud, desc: adapters know only their port}
        wiring:
          files:
            - "**/internal/**/*.go"
            - "!**/internal/cli/*.go"
            - "!**/internal/testkit/{ruciotest,spacetest}/*.go"
            - "!$test"
          deny:
            - {pkg: github.com/execplan/execplan/internal/local, desc: only a command imports wiring}
            - {pkg: github.com/execplan/execplan/infra, desc: the product does not import its deployment}
            - {pkg: github.com/execplan/execplan/localstack, desc: the product does not import its emulator}
            - {pkg: github.com/execplan/execplan/internal/cli$, desc: only a command imports wiring}
  exclusions:
    presets: [std-error-handling]
    rules:
      - {path: internal/vos/fault\.go, linters: [errname]} # the faults have the standard's names

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/execplan/execplan]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
