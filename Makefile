# Every tool that these targets need, beyond Go and a C compiler, goes into .tools/.
TOOLS := $(CURDIR)/.tools
VENV := $(TOOLS)/venv

export AWS_EC2_METADATA_DISABLED := true
export PIP_DISABLE_PIP_VERSION_CHECK := 1

.PHONY: build demo test lint bench python-tools clean

build:
	go build -o bin/execplan ./cmd/execplan

demo: build
	go run ./examples/demo bin/execplan

# A suite whose system tool is missing writes one line to EXECPLAN_TEST_SKIPS, or fails where CI=true.
test: python-tools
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

# Without Python or its packages, only the suites that need them are left out.
python-tools:
	@mkdir -p $(TOOLS)
	@$(MAKE) --no-print-directory $(VENV)/installed >$(TOOLS)/venv.log 2>&1 || \
		{ echo "The Python test tools could not be installed; see .tools/venv.log"; [ "$$CI" != true ]; }

$(VENV)/installed: tools/requirements.txt
	python3 -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --retries 1 -r $<
	touch $@

$(TOOLS)/golangci-lint: tools/go.mod tools/go.sum
	go build -C tools -o $@ github.com/golangci/golangci-lint/v2/cmd/golangci-lint

clean:
	rm -rf bin $(TOOLS)
