# Each target installs the system packages that it needs. Only Rust must be there already.

NEED := scripts/need.sh
TARGET := $(or $(CARGO_TARGET_DIR),target)
HSC := $(TARGET)/release/hsc
DRIVER := $(TARGET)/driver/gdal_HSC.so
# The Python that has the system's GDAL bindings.
PYTHON ?= /usr/bin/python3
# Older releases' gdal-config does not name the plugin folder, which is then beside the library.
GDAL_LIB_DIR = $(patsubst -L%,%,$(firstword $(filter -L%,$(shell gdal-config --libs)) -L/usr/lib))
PLUGIN_DIR ?= $(or $(filter /%,$(shell gdal-config --plugindir 2>/dev/null)),$(GDAL_LIB_DIR)/gdalplugins)
GDAL_FLAGS = -std=c++17 $(patsubst -I%,-isystem %,$(shell gdal-config --cflags))
FUZZ_SECONDS ?= 600

.PHONY: build packages test-packages install demo test lint golden test-slow test-slurm test-package fuzz bench bench-kernels claims driver install-driver

build: packages
	cargo build --release --locked

packages:
	@$(NEED) build-essential pkg-config libgdal-dev libvulkan1 mesa-vulkan-drivers

test-packages: packages
	@$(NEED) gdal-bin python3-gdal python3-numpy python3-netcdf4 python3-h5py python3-scipy python3-tifffile

install: packages
	cargo install --locked --path .

demo: build
	mkdir -p demo
	$(HSC) synthetic demo/synthetic.img --force
	$(HSC) compress demo/synthetic.img --force
	$(HSC) decompress demo/synthetic.img.hsc -o demo/restored.img --force
	cmp demo/synthetic.img demo/restored.img && cmp demo/synthetic.hdr demo/restored.hdr && echo "Restored byte for byte."
	$(HSC) info demo/synthetic.img.hsc
	$(HSC) compress demo/synthetic.img --max-error 1sigma -o demo/bounded.hsc --force
	$(HSC) compare demo/synthetic.img demo/bounded.hsc --report demo/report.html --force
	$(HSC) preview demo/bounded.hsc -o demo/preview.png --force
	@echo "Open demo/report.html to see what the bounded setting did to this synthetic scene."

# The driver's tests find it through GDAL_DRIVER_PATH, so nothing is installed.
test: test-packages driver
	HSC_DRIVER=$(abspath $(DRIVER)) PYTHON=$(PYTHON) cargo test --locked --features internals

lint: packages
	@$(NEED) shellcheck clang-format clang-tidy flake8 mypy
	cargo fmt --all --check
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	cargo clippy --locked --keep-going --all-targets --all-features -- -D warnings
	cargo clippy --locked --no-default-features --features capi -- -D warnings
	shellcheck .ci/run scripts/*.sh contrib/slurm/*.sh contrib/slurm/*.sbatch
	clang-format --dry-run --Werror contrib/gdal/*.cpp contrib/gdal/*.h
	clang-format --dry-run --Werror tests/*.c
	clang-tidy --quiet contrib/gdal/*.cpp -- $(GDAL_FLAGS) -Wall -Wextra
	$(PYTHON) -m flake8 --max-line-length 120 benches tests fuzz/seeds.py
	$(PYTHON) -m mypy --strict --ignore-missing-imports --cache-dir $(TARGET)/mypy benches

# Writes the golden archives that have a recipe and no file yet.
golden: test-packages
	PYTHON=$(PYTHON) cargo test --locked --features internals --test format -- --ignored

# A scene of more than 4 GiB through GeoTIFF. It needs about 12 GB of temporary space.
test-slow: test-packages
	cargo test --locked --release --test files -- --ignored

test-slurm: build
	@$(NEED) slurmctld slurmd slurm-client munge
	contrib/slurm/test.sh $(abspath $(HSC))

test-package: packages
	scripts/test-package.sh

fuzz:
	scripts/fuzz.sh $(FUZZ_SECONDS)

# make bench CUBES=folder. Without CUBES it uses a synthetic scene.
bench: build driver
	@$(NEED) gdal-bin python3-gdal python3-numpy python3-h5py python3-matplotlib zstd time
	$(PYTHON) -B benches/peers.py --hsc $(HSC) --out $(TARGET)/bench $(CUBES)
	$(PYTHON) -B benches/operations.py --hsc $(HSC) --driver $(DRIVER)

bench-kernels: packages
	cargo bench --locked --features internals --bench kernels

# make claims IMAGES=folder, with grey PGM and bilevel PBM files in it.
claims: packages
	cargo bench --locked --features internals --bench claims -- $(IMAGES)

driver: packages
	cargo rustc --locked --release --lib --no-default-features --features capi --crate-type staticlib --target-dir $(TARGET)/driver
	$(CXX) $(GDAL_FLAGS) -O2 -Wall -Wextra -fPIC -shared -fvisibility=hidden contrib/gdal/driver.cpp \
		$(TARGET)/driver/release/libhsc.a $(shell gdal-config --libs) -Wl,--exclude-libs,ALL,--gc-sections,-s,-z,nodelete -o $(DRIVER)

install-driver: driver
	install -D -m 644 $(DRIVER) "$(PLUGIN_DIR)/gdal_HSC.so" 2>/dev/null || sudo install -D -m 644 $(DRIVER) "$(PLUGIN_DIR)/gdal_HSC.so"
	@! command -v gdalinfo >/dev/null || gdalinfo --format HSC >/dev/null || { echo "GDAL does not look in $(PLUGIN_DIR); set GDAL_DRIVER_PATH to it." >&2; exit 1; }
