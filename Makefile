# Every tool that these targets need, beyond Go and a C compiler, goes into .tools/.
TOOLS := $(CURDIR)/.tools
VENV := $(TOOLS)/venv
CDK := $(TOOLS)/node/node_modules/.bin/cdk
CONFIG ?= infra/execplan.yaml
BENCH ?= .
FUZZTIME ?= 1m
VERSION ?= $(shell sed -n 's/^version = "\(.*\)"/\1/p' python/pyproject.toml)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
DIST ?= dist
TEST := go test -count=1 -timeout=30m -vet=off
TESTED = $$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...)
# Every test of these packages needs outside tools, and they are slow to compile.
AWS_PACKAGES := infra|localstack|ecs
# The race detector is left out where what is tested runs in other processes, or starts no goroutines beside each other.
UNRACED_PACKAGES := $(AWS_PACKAGES)|e2e|planner|simulation|votable
without = $$(printf '%s\n' $(TESTED) | grep -vE '/($(1))(/|$$)')
OUTSIDE_SUITES := stack-tests server-tests notebook-tests raced-tests unraced-tests
TEST_TARGETS := test-quick test test-all test-outside $(OUTSIDE_SUITES)

export CDK_DISABLE_CLI_TELEMETRY := true
export CDK_DISABLE_VERSION_CHECK := true
export EXECPLAN_TEST_SKIPS := $(TOOLS)/skipped
export PIP_DISABLE_PIP_VERSION_CHECK := 1
# Only the targets that deploy to AWS may look for an instance's credentials.
$(TEST_TARGETS) bench soak fuzz synth local-deploy e2e: export AWS_EC2_METADATA_DISABLED := true
# Most of a first run goes on compiling. With a release's paths and tags, the tests and all that they build share Go's cache.
$(TEST_TARGETS) linter lint: export GOFLAGS := $(shell go env GOFLAGS) -trimpath -tags=netgo,osusergo -gcflags=all=-dwarf=false

.PHONY: build demo sextractor archive $(TEST_TARGETS) linter lint bench soak fuzz dist synth bootstrap deploy destroy local-deploy e2e optional-tools clean

build:
	go build -o bin/execplan ./cmd/execplan

demo: build
	go run ./examples/demo bin/execplan

sextractor: build $(TOOLS)/astroquery
	go run ./examples/sextractor bin/execplan $(TOOLS)/astroquery/ukidss/tests/data/image.fits bin/catalogue

archive: $(VENV)/installed $(TOOLS)/astroquery
	go run ./examples/study $(VENV)/bin/python examples/study/archive.py $(TOOLS)/astroquery

# The rules and the services, in one process.
test-quick:
	$(TEST) -short -ldflags=-s $(call without,$(AWS_PACKAGES)|e2e)

# Also real stores and containers. A test that needs more than Go and a C compiler skips itself, and adds its name to LEFT_OUT.
# A test that this machine cannot run writes one line to EXECPLAN_TEST_SKIPS, or fails where CI=true.
LEFT_OUT := $(TOOLS)/left-out
test:
	@mkdir -p $(TOOLS) && rm -f $(EXECPLAN_TEST_SKIPS) $(LEFT_OUT)
	EXECPLAN_TEST_LEAVE_OUT=$(LEFT_OUT) $(TEST) -ldflags=-s -p=3 $(call without,$(AWS_PACKAGES))
	@[ ! -f $(EXECPLAN_TEST_SKIPS) ] || sort -u $(EXECPLAN_TEST_SKIPS)

test-all: test
	@$(MAKE) --no-print-directory test-outside

# The rest of test-all: what "make test" has left out, and the race detector.
test-outside: optional-tools
	@[ -s $(LEFT_OUT) ] || { echo 'Run "make test" first: it lists the tests that are left for this target.'; exit 1; }
	@$(MAKE) --no-print-directory -k -j3 $(OUTSIDE_SUITES)
	@[ ! -f $(EXECPLAN_TEST_SKIPS) ] || sort -u $(EXECPLAN_TEST_SKIPS)

ONLY_LEFT_OUT = -run="^($$(sort -u $(LEFT_OUT) | paste -sd'|' -))$$"

# The stack's jobs must keep their times on a slow emulator, so the end-to-end suites come after it.
stack-tests:
	$(TEST) ./localstack/... ./internal/compute/ecs

server-tests: stack-tests
	$(TEST) $(ONLY_LEFT_OUT) -skip=TestNotebooks ./e2e

notebook-tests: stack-tests
	$(TEST) -run=TestNotebooks ./e2e

# These two take the time that the others spend waiting.
raced-tests:
	nice -n 10 $(TEST) -race $(call without,$(UNRACED_PACKAGES))

unraced-tests:
	nice -n 10 $(TEST) -p=1 ./infra/...
	nice -n 10 $(TEST) -p=1 $(ONLY_LEFT_OUT) ./internal/execution/planner ./internal/testkit/simulation ./internal/ivoa/votable

linter: $(TOOLS)/golangci-lint

# The macOS build shows only that the code compiles there, which takes half the time without the optimiser.
lint: linter $(VENV)/installed
	go mod tidy -diff
	go vet ./...
	CGO_ENABLED=0 GOOS=darwin go build -gcflags='all=-N -l -dwarf=false' -o /dev/null ./cmd/execplan
	$(TOOLS)/golangci-lint run
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy

bench:
	go test -run='^$$' -bench='$(BENCH)' -p=1 -timeout=2h ./...

# Twenty runs of 50,000 jobs, one on each core at a time.
soak:
	go test -c -o $(TOOLS)/simulation ./internal/testkit/simulation
	seq 20 | GOMAXPROCS=1 GOGC=800 xargs -P $$(getconf _NPROCESSORS_ONLN) -I{} $(TOOLS)/simulation -test.run=Promise -test.v -first={} -step=20 -jobs=50000

fuzz: $(VENV)/installed
	go test -count=1 -timeout=1h -run=Schemathesis ./internal/execution/plannerapi -thorough
	grep -r --include='*_test.go' -o '^func Fuzz\w*' internal | while IFS=': ' read -r file _ name; do \
		go test -run='^$$' -fuzz="^$$name\$$" -fuzztime=$(FUZZTIME) -fuzzminimizetime=20x ./$$(dirname $$file) || exit; done

dist: $(VENV)/installed
	tools/dist.sh $(DIST) $(VERSION) $(VENV)/bin/python $(PLATFORMS)

synth: $(CDK)
	$(CDK) synth --quiet --no-notices --context config=$(CONFIG)

bootstrap: $(CDK)
	$(CDK) bootstrap --no-notices --context config=$(CONFIG)

deploy: $(CDK)
	set -e; state=$$(go run ./infra/publish -config $(CONFIG) -if-deployed); echo "$$state"; if [ -z "$$state" ]; then \
		$(CDK) deploy --no-notices --context config=$(CONFIG) --context unpublished=true; go run ./infra/publish -config $(CONFIG); fi
	$(CDK) deploy --no-notices --context config=$(CONFIG)

destroy: $(CDK)
	$(CDK) destroy --no-notices --context config=$(CONFIG)

# ENDPOINT names a LocalStack-compatible emulator. Without it, MiniStack is installed and started.
EMULATOR := $(if $(ENDPOINT),,$(TOOLS)/ministack/installed)

local-deploy: $(CDK) $(EMULATOR)
	go run ./localstack/deploy -endpoint '$(ENDPOINT)' -config localstack/execplan.yaml

e2e: $(CDK) $(EMULATOR)
	EXECPLAN_TEST_ENDPOINT='$(ENDPOINT)' go test -count=1 -timeout=20m -v ./localstack

# Where one of these cannot be installed, only the suites that need it are left out.
optional-tools:
	@mkdir -p $(TOOLS)
	@$(MAKE) -k -j4 $(TOOLS)/jupyter/layer.tgz $(VENV)/installed $(CDK) $(TOOLS)/ministack/installed $(TOOLS)/rucio/installed $(TOOLS)/schemas $(TOOLS)/astroquery $(TOOLS)/busybox $(TOOLS)/wheels >$(TOOLS)/install.log 2>&1 || \
		{ echo "Some test tools could not be installed; see .tools/install.log"; [ "$$CI" != true ] || ! cat $(TOOLS)/install.log; }

# unpack takes one path out of a Debian package, which it does not install.
unpack = rm -rf $@.deb && mkdir -p $@.deb && cd $@.deb && apt-get download $(1) && dpkg-deb --extract *.deb . && mv $(2) $@ && rm -rf $@.deb

# The IVOA's XML schemas, as DaCHS ships them.
$(TOOLS)/schemas:
	$(call unpack,python3-gavo,usr/lib/python3/dist-packages/gavo/resources/schemata)

# Real images and catalogues, as astroquery's tests have them.
$(TOOLS)/astroquery:
	$(call unpack,python3-astroquery,usr/lib/python3/dist-packages/astroquery)

# What the manual's examples run.
$(TOOLS)/busybox:
	$(call unpack,busybox-static,$$(find . -type f -path '*/bin/busybox'))

$(VENV)/installed: tools/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --retries 1 -r $<
	touch $@

$(TOOLS)/ministack/installed: tools/emulator-requirements.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --retries 1 --no-compile -r $<
	touch $@

$(TOOLS)/rucio/installed: tools/rucio-requirements.txt
	python3 -m venv $(@D)
	$(@D)/bin/pip install --quiet --retries 1 --no-compile -r $<
	touch $@

$(TOOLS)/jupyter/layer.tgz: tools/jupyter-requirements.txt tools/jupyter-layer.sh
	python3 -m venv $(@D)/venv
	$(@D)/venv/bin/pip install --quiet --retries 1 -r $<
	tools/jupyter-layer.sh $(@D)/venv $@
	rm -rf $(@D)/venv

# What the Python client depends on, for a test that installs it afresh.
$(TOOLS)/wheels: $(VENV)/installed
	$(VENV)/bin/pip download --quiet --retries 1 --dest $@ --constraint tools/requirements.txt requests tqdm
	touch $@

$(CDK): tools/package.json tools/package-lock.json
	mkdir -p $(TOOLS)/node && cp $^ $(TOOLS)/node
	npm ci --prefix $(TOOLS)/node --ignore-scripts --no-audit --no-fund --fetch-retries=1 --loglevel=error
	touch $@

$(TOOLS)/golangci-lint: tools/go.mod tools/go.sum
	go build -C tools -o $@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

clean:
	rm -rf bin dist cdk.out $(TOOLS)
