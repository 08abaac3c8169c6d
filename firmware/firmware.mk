# The C API, the lamp and its firmware (docs/firmware.md). The Makefile includes this.

FIRMWARE := $(abspath $(TARGET))/firmware
FIRMWARE_CARGO = --locked --manifest-path firmware/Cargo.toml --target-dir "$(FIRMWARE)/cargo"
# scripts/setup makes the first where rustup can fetch no target.
CROSS_CARGO = $$(command -v "$(CURDIR)/target/tools/cross-cargo" || command -v cargo)
CBINDGEN = PATH="target/tools/bin:$$PATH" cbindgen --quiet --config firmware/c/cbindgen.toml \
	--output firmware/c/include/keyfold.h firmware/c/src/lib.rs
CONFIGURE = cmake --log-level=warning -S firmware/lamp -DKEYFOLD_CARGO_DIR="$(FIRMWARE)/cargo"
CONFIGURE_M4 = $(CONFIGURE) -B "$(FIRMWARE)/cortex-m4" -DKEYFOLD_CARGO="$(CROSS_CARGO)" \
	--no-warn-unused-cli --toolchain "$(CURDIR)/firmware/lamp/mps2/toolchain.cmake"

# The target for flash is not met. Until it is, the firmware may not grow past the limit.
FLASH_TARGET := 131072
FLASH_LIMIT := 185344

MAKEFLAGS += --no-print-directory

.PHONY: firmware lamp header test-firmware lint-firmware

firmware:
	@scripts/setup firmware
	$(CONFIGURE_M4)
	cmake --build "$(FIRMWARE)/cortex-m4"
	cmake --install "$(FIRMWARE)/cortex-m4" --prefix "$(FIRMWARE)"
	@arm-none-eabi-size "$(FIRMWARE)/lamp.elf" | awk -v target=$(FLASH_TARGET) -v limit=$(FLASH_LIMIT) 'NR == 2 { \
		flash = $$1 + $$2; \
		printf "flash: %d bytes. The target of %d is %s. The limit is %d.\n", \
			flash, target, flash <= target ? "met" : "MISSED", limit; \
		exit flash > limit }'

# For this machine. It keeps Curve25519, and so joins EdDSA groups too.
lamp:
	@scripts/setup lamp
	$(CONFIGURE) -B "$(FIRMWARE)/host" -DKEYFOLD_WITHOUT='aes-gcm;chacha20;other-ccm;sha512;x509'
	cmake --build "$(FIRMWARE)/host"
	cmake --install "$(FIRMWARE)/host" --prefix "$(FIRMWARE)"

header:
	@scripts/setup lint
	$(CBINDGEN)

# pytest does the rest, with what this builds.
test-firmware: firmware lamp
	cargo test $(FIRMWARE_CARGO) -p keyfold-flash

# The last line checks the member with every part and algorithm for a Cortex-M0.
lint-firmware:
	@scripts/setup lint
	cargo fmt --manifest-path firmware/Cargo.toml --check -p keyfold-c -p keyfold-flash
	cargo clippy $(FIRMWARE_CARGO) -p keyfold-flash --all-targets -- -D warnings
	$(CONFIGURE_M4)
	cmake --build "$(FIRMWARE)/cortex-m4" --target clippy
	$(CBINDGEN) --verify || { echo "the header was out of date: commit the new one"; exit 1; }
	cppcheck --quiet --error-exitcode=1 --enable=warning,style,performance,portability --inline-suppr \
		-I firmware/c/include -U__cplusplus firmware/lamp
	"$(CROSS_CARGO)" check --locked -p keyfold-member --target thumbv6m-none-eabi --target-dir "$(FIRMWARE)/whole"
