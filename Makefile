TARGET := $(or $(CARGO_TARGET_DIR),target)
VENV := target/venv/bin
WORKERS ?= 3
PROMTOOL := PATH="$$PATH:target/tools" promtool
FUZZ_TARGETS ?= $(basename $(notdir $(wildcard fuzz/targets/*.rs)))
FUZZ_SECONDS ?= 120

.PHONY: run test lint deb fuzz

# The demo: a server with a simulated building. Flags go in ARGS: make run ARGS='--http 127.0.0.1:9000'
run:
	@scripts/setup run
	cargo build --locked --release -p keyfold
	exec "$(TARGET)/release/keyfold" demo $(ARGS)

# Two cargo commands select the whole workspace with its dev-dependencies, so that they resolve the
# same features and share one build. `cargo test` alone does not link the binary that pytest starts.
# The third tests the protocol crate as a device builds it, without AWS-LC.
test:
	@scripts/setup test
	cargo build --locked --workspace --all-targets
	cargo test --locked --workspace
	cargo test --locked -p keyfold-protocol --tests
	$(MAKE) test-firmware
	$(VENV)/pytest -n $(WORKERS) $(ARGS)

# The fault test at length (docs/high-availability.md).
KILLS ?= 500
SEED ?= 1
.PHONY: faults
faults:
	@scripts/setup test
	cargo build --locked --workspace --all-targets
	FAULT_KILLS=$(KILLS) FAULT_SEED=$(SEED) $(VENV)/pytest tests/test_faults.py -k invariants_hold

# The server turns on the protocol crate's aws-lc feature; the second clippy run sees the code without it.
# The fuzz targets are checked without libFuzzer itself, which would have to be compiled.
# The last lines hold the code to earlier releases (docs/releases.md), with the build that `test` uses.
lint: fuzz/Cargo.lock
	@scripts/setup lint
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked -p keyfold-protocol --all-targets -- -D warnings
	cargo fmt --manifest-path fuzz/Cargo.toml --check
	cargo clippy --manifest-path fuzz/Cargo.toml --target-dir "$(TARGET)" --no-default-features -- -D warnings
	$(MAKE) lint-firmware
	$(VENV)/ruff check
	$(VENV)/ruff format --check
	$(VENV)/mypy
	$(VENV)/biome check --error-on-warnings admin-ui/assets
	$(VENV)/shellcheck .ci/run $$(grep -rlE '^#!.*\b(ba)?sh$$' scripts deploy)
	$(PROMTOOL) check config --syntax-only deploy/prometheus/prometheus.yml
	$(PROMTOOL) check rules deploy/prometheus/alerts.yml
	$(PROMTOOL) test rules deploy/prometheus/alerts.test.yml
	$(VENV)/cargo-deny --locked check bans licenses sources
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --workspace --no-deps --lib --document-private-items
	scripts/releases libraries
	cargo build --locked --workspace --all-targets
	scripts/releases interface "$(TARGET)/debug/keyfold"

# Apart from lint, since it fetches RustSec's database and its verdict changes while the code does not.
.PHONY: advisories
advisories:
	@scripts/setup advisories
	$(VENV)/cargo-deny --locked check advisories

deb:
	@scripts/setup deb
	cargo build --locked --release -p keyfold
	deploy/deb/build "$(TARGET)/release/keyfold" "$(TARGET)/deb"

# Builds the container image and runs the main job in it. It needs root. Flags for the build go in ARGS.
.PHONY: image
image:
	@scripts/setup test
	@scripts/setup image
	buildah build --layers --format docker $(ARGS) -f deploy/Dockerfile -t keyfold .
	$(VENV)/pytest tests/check_image.py

# Stable Rust has no sanitizers; the fuzzed code has no `unsafe` for them to check.
fuzz: fuzz/Cargo.lock
	@scripts/setup fuzz
	for target in $(FUZZ_TARGETS); do \
		cargo fuzz run --sanitizer none $$target -- -max_total_time=$(FUZZ_SECONDS) -timeout=10 || exit; \
	done

fuzz/Cargo.lock: Cargo.lock
	cp $< $@

include firmware/firmware.mk
