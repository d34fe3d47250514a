# Every tool that these targets need, beyond Go and a C compiler, goes into .tools/.
TOOLS := $(CURDIR)/.tools
VENV := $(TOOLS)/venv

export AWS_EC2_METADATA_DISABLED := true
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: build demo test lint bench optional-tools clean

build:
	go build -o bin/execplan ./cmd/execplan

demo: build
	go run ./examples/demo bin/execplan

# A suite whose system tool is missing writes one line to EXECPLAN_TEST_SKIPS, or fails where CI=true.
test: optional-tools
	@rm -f $(TOOLS)/skipped
	EXECPLAN_TEST_SKIPS=$(TOOLS)/skipped go test -race -count=1 -timeout=20m ./...
	@[ ! -f $(TOOLS)/skipped ] || sort -u $(TOOLS)/skipped

lint: $(TOOLS)/golangci-lint $(VENV)/installed
	go mod tidy -diff
	go vet ./...
	CGO_ENABLED=0 GOOS=darwin go vet ./cmd/execplan
	$(TOOLS)/golangci-lint run
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check

bench:
	go test -run='^$$' -bench=. -p=1 ./...

# Where one of these cannot be installed, only the suites that need it are left out.
optional-tools:
	@mkdir -p $(TOOLS)
	@$(MAKE) -k $(VENV)/installed $(TOOLS)/schemas >$(TOOLS)/install.log 2>&1 || \
		{ echo "Some test tools could not be installed; see .tools/install.log"; [ "$$CI" != true ] || ! cat $(TOOLS)/install.log; }

# The IVOA's XML schemas, as DaCHS ships them.
$(TOOLS)/schemas:
	rm -rf $@.deb && mkdir $@.deb
	cd $@.deb && apt-get download python3-gavo && dpkg-deb --extract python3-gavo*.deb .
	mv $@.deb/usr/lib/python3/dist-packages/gavo/resources/schemata $@
	rm -rf $@.deb

$(VENV)/installed: tools/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --retries 1 -r $<
	touch $@

$(TOOLS)/golangci-lint: tools/go.mod tools/go.sum
	go build -C tools -o $@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

clean:
	rm -rf bin $(TOOLS)
