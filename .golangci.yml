version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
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
    # The import rules of docs/architecture.md. Tests, and packages whose names end in "test", may import anything.
    depguard:
      rules:
        # A group may import itself and the groups on the rows below it. Only app imports compute, which holds the runners.
        base:
          list-mode: lax
          files: ["**/internal/base/**", &tests "!$test", &suites "!**/*test/*.go"]
          deny: &others [{pkg: github.com/execplan/execplan/internal/, desc: a group imports only the groups on the rows below it}]
          allow: [&base github.com/execplan/execplan/internal/base]
        model:
          list-mode: lax
          files: ["**/internal/model/**", *tests, *suites]
          deny: *others
          allow: [*base, &model github.com/execplan/execplan/internal/model]
        ivoa:
          list-mode: lax
          files: ["**/internal/ivoa/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, &ivoa github.com/execplan/execplan/internal/ivoa]
        platform:
          list-mode: lax
          files: ["**/internal/platform/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, &platform github.com/execplan/execplan/internal/platform]
        auth:
          list-mode: lax
          files: ["**/internal/auth/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, &auth github.com/execplan/execplan/internal/auth]
        httpapi:
          list-mode: lax
          files: ["**/internal/httpapi/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, &httpapi github.com/execplan/execplan/internal/httpapi]
        storage:
          list-mode: lax
          files: ["**/internal/storage/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, &storage github.com/execplan/execplan/internal/storage]
        execution:
          list-mode: lax
          files: ["**/internal/execution/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, &execution github.com/execplan/execplan/internal/execution]
        compute:
          list-mode: lax
          files: ["**/internal/compute/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, github.com/execplan/execplan/internal/compute]
        client:
          list-mode: lax
          files: ["**/internal/client/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, &client github.com/execplan/execplan/internal/client]
        vospace:
          list-mode: lax
          files: ["**/internal/vospace/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/vospace]
        registry:
          list-mode: lax
          files: ["**/internal/registry/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/registry]
        federation:
          list-mode: lax
          files: ["**/internal/federation/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/federation]
        flow:
          list-mode: lax
          files: ["**/internal/flow/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/flow]
        portal:
          list-mode: lax
          files: ["**/internal/portal/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/portal]
        data:
          list-mode: lax
          files: ["**/internal/data/**", *tests, *suites]
          deny: *others
          allow: [*base, *model, *ivoa, *platform, *auth, *httpapi, *storage, *execution, *client, github.com/execplan/execplan/internal/data]

        adapters:
          files: ["**/internal/**", "!**/internal/{app,platform,testkit}/**", *tests, *suites]
          deny:
            - {pkg: github.com/execplan/execplan/internal/platform/store/, desc: &wiring only app chooses an adapter}
            - {pkg: github.com/execplan/execplan/internal/platform/blob/, desc: *wiring}
            - {pkg: github.com/execplan/execplan/internal/platform/wake/, desc: *wiring}
            - {pkg: github.com/execplan/execplan/internal/platform/metrics/, desc: *wiring}
            - {pkg: github.com/execplan/execplan/internal/platform/awssecrets, desc: *wiring}
        deployment:
          files: ["**/internal/**", "!**/internal/testkit/**", *tests, *suites]
          deny:
            - {pkg: github.com/execplan/execplan/infra, desc: the product does not import its deployment}
            - {pkg: github.com/execplan/execplan/localstack, desc: the product does not import its emulator}
        # Every package of execution counts as a rule, unless it is named here as a port, as records, as a service or as routes.
        pure:
          files:
            - "**/internal/{model,ivoa,execution,federation/routing}/**"
            - "!**/internal/execution/{runner,jobstore,booking,control,reports,reconcile,delivery,*api}/**"
            - *tests
          deny:
            - {pkg: net/http, desc: &pure rules are pure functions over values}
            - {pkg: os, desc: *pure}
            - {pkg: database, desc: *pure}
            - {pkg: github.com/execplan/execplan/internal/platform, desc: *pure}
            - {pkg: github.com/execplan/execplan/internal/execution/jobstore, desc: *pure}
        # Inside execution, only routes import a service.
        services:
          files: ["**/internal/execution/**", "!**/internal/execution/*api/**", *tests]
          deny:
            - {pkg: github.com/execplan/execplan/internal/execution/booking, desc: &services only routes import a service}
            - {pkg: github.com/execplan/execplan/internal/execution/control, desc: *services}
            - {pkg: github.com/execplan/execplan/internal/execution/reports, desc: *services}
            - {pkg: github.com/execplan/execplan/internal/execution/reconcile, desc: *services}
            - {pkg: github.com/execplan/execplan/internal/execution/delivery, desc: *services}
            - {pkg: github.com/execplan/execplan/internal/execution/plannerapi, desc: &routes HTTP belongs to the routes}
            - {pkg: github.com/execplan/execplan/internal/execution/agentapi, desc: *routes}
            - {pkg: github.com/execplan/execplan/internal/httpapi, desc: *routes}
        routes:
          files: ["**/internal/execution/*api/**", *tests]
          deny: [{pkg: github.com/execplan/execplan/internal/execution/jobstore, desc: routes go through the services}]
        testkit:
          files: ["**/{internal,cmd,functions,infra}/**", "!**/internal/testkit/**", *tests, *suites]
          deny: [{pkg: github.com/execplan/execplan/internal/testkit, desc: only tests import testkit}]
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
