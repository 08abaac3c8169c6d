TARGET := $(or $(CARGO_TARGET_DIR),target)
VENV := target/venv/bin
WORKERS ?= 3

.PHONY: run test lint

# The demo: a server with a simulated building. Flags go in ARGS: make run ARGS='--http 127.0.0.1:9000'
run:
	@scripts/setup run
	cargo build --locked --release -p keyfold
	exec "$(TARGET)/release/keyfold" demo $(ARGS)

# Both cargo commands select the whole workspace with its dev-dependencies, so that they resolve the
# same features and share one build. `cargo test` alone does not link the binary that pytest starts.
test:
	@scripts/setup test
	cargo build --locked --workspace --all-targets
	cargo test --locked --workspace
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
lint:
	@scripts/setup lint
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked -p keyfold-protocol --all-targets -- -D warnings
	$(VENV)/ruff check
	$(VENV)/ruff format --check
	$(VENV)/mypy
	$(VENV)/biome check --error-on-warnings admin-ui/assets
	$(VENV)/shellcheck .ci/run $$(grep -rlE '^#!.*\b(ba)?sh$$' scripts)
