# Each target installs the system packages that it needs. Only Rust must be there already.

NEED := scripts/need.sh
TARGET := $(or $(CARGO_TARGET_DIR),target)
HSC := $(TARGET)/release/hsc
VENV := $(TARGET)/venv
# These keep the Rust library's symbols out of the plugin's exports, and keep its threads' code loaded.
ifeq ($(shell uname -s),Darwin)
PLUGIN := gdal_HSC.dylib
PLUGIN_FLAGS := -dynamiclib -Wl,-dead_strip,-exported_symbol,_GDALRegister_HSC
else
PLUGIN := gdal_HSC.so
PLUGIN_FLAGS := -shared -pthread -Wl,--exclude-libs,ALL,--gc-sections,-s,-z,nodelete
endif
DRIVER := $(TARGET)/driver/$(PLUGIN)
# gdal-sys has bindings for these releases of GDAL 3. A later one takes the last, since its C interface only grows.
GDAL_MINORS := 4 5 6 7 8 9 10 11 12
NEWEST_GDAL := 3.$(lastword $(GDAL_MINORS))
ifeq ($(shell pkg-config --exists 'gdal > $(NEWEST_GDAL).999' 2>/dev/null && echo later),later)
export GDAL_VERSION ?= $(NEWEST_GDAL).0
endif
# The Python that has the system's GDAL bindings.
PYTHON ?= /usr/bin/python3
# Older releases' gdal-config does not name the plugin folder, which is then beside the library.
GDAL_LIB_DIR = $(patsubst -L%,%,$(firstword $(filter -L%,$(shell gdal-config --libs)) -L/usr/lib))
PLUGIN_DIR ?= $(or $(filter /%,$(shell gdal-config --plugindir 2>/dev/null)),$(GDAL_LIB_DIR)/gdalplugins)
GDAL_FLAGS = -std=c++17 $(patsubst -I%,-isystem %,$(shell gdal-config --cflags))
link_driver = $(CXX) $(GDAL_FLAGS) -O2 -Wall -Wextra -fPIC -fvisibility=hidden contrib/gdal/driver.cpp \
	$(1) $(shell gdal-config --libs) $(PLUGIN_FLAGS) -o $(2)
FUZZ_SECONDS ?= 600
# Commands that choose the same packages and features share their builds.
TESTED := --locked --workspace --features hsc/internals,hsc/capi
LINTED := --locked --workspace --all-features
# Python's own process has the symbols that its modules need.
export PYO3_BUILD_EXTENSION_MODULE := 1

.PHONY: build packages test-packages install demo test test-build test-rust test-files test-python lint lint-packages lint-gdal deb test-deb \
	bench-python golden test-slow test-gpu test-arm test-slurm test-package fuzz bench bench-signals bench-gpu bench-kernels claims driver install-driver

build: packages
	cargo build --release --locked

packages:
	@$(NEED) build-essential pkg-config libgdal-dev libvulkan1 mesa-vulkan-drivers

test-packages: packages
	@$(NEED) gdal-bin python3-gdal python3-numpy python3-netcdf4 python3-h5py python3-scipy python3-tifffile \
		python3-astropy python3-zarr python3-numcodecs python3-pytest python3-pytest-xdist python3-hdf4 hdf4-tools \
		zip pigz rclone p7zip-full libdeflate-tools man-db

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

# The Python package's tests use one core, so they run beside the others.
test: test-rust $(VENV)/ready
	$(MAKE) --jobs=2 --output-sync=target test-files test-python

test-build: test-packages
	cargo build $(TESTED) --lib --test cli

test-rust: test-build
	cargo test $(TESTED)

# The program, judged by each format's own library. `make test-files ONLY=FITS` runs the tests with that in their names.
# The tests of buckets start and stop an S3 server on loopback.
# The driver is linked to the tests' own build of the library.
test-files: test-build $(VENV)/ready
	mkdir -p $(TARGET)/test-driver
	echo 'extern crate hsc;' | rustc - --crate-type staticlib -o $(TARGET)/test-driver/libhsc.a \
		--extern hsc=$(TARGET)/debug/libhsc.rlib -L dependency=$(TARGET)/debug/deps
	$(call link_driver,$(TARGET)/test-driver/libhsc.a,$(TARGET)/test-driver/$(PLUGIN))
	HSC=$(TARGET)/debug/hsc HSC_DRIVER=$(abspath $(TARGET))/test-driver/$(PLUGIN) HSC_MOTO=$(abspath $(VENV))/bin/moto_server \
		$(PYTHON) -B -m pytest --quiet -p no:cacheprovider --numprocesses auto -k '$(ONLY)' tests/python

$(VENV)/ready: python/requirements-dev.txt
	@$(NEED) python3-venv
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --requirement $<
	touch $@

# A wheel would compile every crate again, so this lays the package out around the Rust tests' own build.
# `make test-package` installs the real wheel.
test-python: test-build $(VENV)/ready
	rm -rf $(TARGET)/python && mkdir $(TARGET)/python && cp -R python/hsc $(TARGET)/python
	cp $(TARGET)/debug/lib_native$(suffix $(PLUGIN)) $(TARGET)/python/hsc/_native.abi3.so
	PATH="$(abspath $(VENV))/bin:$$PATH" maturin pep517 write-dist-info --metadata-directory $(TARGET)/python
	PYTHONPATH=$(abspath $(TARGET))/python HSC=$(abspath $(TARGET))/debug/hsc GDAL_PYTHON=$(PYTHON) \
		$(VENV)/bin/pytest --quiet -p no:cacheprovider python/tests

lint-gdal: packages
	for minor in $(GDAL_MINORS); do GDAL_VERSION=3.$$minor.0 cargo check $(LINTED) --lib --test layers || exit 1; done

lint-packages: packages $(VENV)/ready
	@$(NEED) shellcheck clang-format clang-tidy

# Of GDAL's releases this checks the oldest and the newest. `make lint-gdal` checks all.
lint: lint-packages
	$(MAKE) lint-gdal GDAL_MINORS="$(firstword $(GDAL_MINORS)) $(lastword $(GDAL_MINORS))"
	cargo fmt --all --check
	rustfmt --check --edition 2024 fuzz/targets/*.rs
	cargo clippy $(LINTED) --keep-going --all-targets -- -D warnings
	cargo clippy --locked --no-default-features --features capi -- -D warnings
	cargo clippy --locked --no-default-features --features preserve -- -D warnings
	cargo clippy --locked --no-default-features --features cli -- -D warnings
	shellcheck .ci/run scripts/*.sh contrib/slurm/*.sh contrib/slurm/*.sbatch
	clang-format --dry-run --Werror contrib/gdal/*.cpp contrib/gdal/*.h
	clang-format --dry-run --Werror tests/*.c
	clang-tidy --quiet contrib/gdal/*.cpp -- $(GDAL_FLAGS) -Wall -Wextra
	$(VENV)/bin/ruff check --no-cache .
	$(VENV)/bin/mypy --cache-dir $(TARGET)/mypy python/hsc benches/*.py

# Writes the golden archives that have a recipe and no file yet.
golden: test-build $(VENV)/ready
	cargo test $(TESTED) --test format -- --ignored
	HSC=$(abspath $(TARGET))/debug/hsc $(PYTHON) -B tests/python/golden_recipes.py
	HSC=$(abspath $(TARGET))/debug/hsc $(PYTHON) -B tests/python/golden_folders.py snapshots
	HSC=$(abspath $(TARGET))/debug/hsc HSC_MOTO=$(abspath $(VENV))/bin/moto_server $(PYTHON) -B tests/python/golden_folders.py bucket

# A scene of more than 4 GiB through GeoTIFF. It needs about 12 GB of temporary space.
test-slow: test-packages
	cargo test --locked --release --test files -- --ignored

# The device tests on a second shader compiler, and under Vulkan's validation layers.
test-gpu: test-packages
	@$(NEED) chromium vulkan-validationlayers
	scripts/test-gpu.sh $(TESTED)

# The library on 64-bit ARM, under QEMU. Without rustup's target for that, it unpacks Debian's compiler.
test-arm: test-packages
	@$(NEED) gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
	scripts/test-arm.sh $(TARGET)/arm $(TESTED)

test-slurm: build
	@$(NEED) slurmctld slurmd slurm-client munge
	contrib/slurm/test.sh $(abspath $(HSC))

test-package: packages
	@$(NEED) python3-venv
	PYTHON=$(PYTHON) scripts/test-package.sh

deb: build driver
	@$(NEED) dpkg-dev
	scripts/deb.sh $(HSC) $(DRIVER) "$(PLUGIN_DIR)" $(TARGET)/deb

# Installs the package, uses it, and removes it again.
test-deb: deb
	scripts/test-deb.sh $(TARGET)/deb/hsc_*.deb

fuzz:
	scripts/fuzz.sh $(FUZZ_SECONDS)

# make bench CUBES=folder. Without CUBES it uses a synthetic scene.
bench: build driver
	@$(NEED) gdal-bin python3-gdal python3-numpy python3-h5py python3-matplotlib zstd pigz time
	$(PYTHON) -B benches/peers.py --hsc $(HSC) --out $(TARGET)/bench $(CUBES)
	$(PYTHON) -B benches/operations.py --hsc $(HSC) --driver $(DRIVER)
	$(PYTHON) -B benches/bands.py --hsc $(HSC) --driver $(DRIVER)

# make bench-signals SCENES="a.img b.tif". Without SCENES it uses a synthetic scene.
bench-signals: build
	@$(NEED) python3-gdal python3-numpy
	$(PYTHON) -B benches/weak_signals.py --hsc $(HSC) $(SCENES)

bench-gpu: build
	@$(NEED) python3-numpy time
	$(PYTHON) -B benches/host_share.py --hsc $(HSC)
	RADV_FORCE_FAMILY=navi21 VK_ICD_FILENAMES=/usr/share/vulkan/icd.d/radeon_icd.$$(uname -m).json \
		cargo test --quiet $(TESTED) --bench registers

bench-python: build $(VENV)/ready
	$(VENV)/bin/pip install --quiet --force-reinstall --no-deps .
	$(VENV)/bin/python -B benches/in_python.py --hsc $(HSC) $(CUBE)

bench-kernels: packages
	cargo bench --locked --features internals --bench kernels

# make claims IMAGES=folder, with grey PGM and bilevel PBM files in it.
claims: packages
	cargo bench --locked --features internals --bench claims -- $(IMAGES)

driver: packages
	cargo rustc --locked --release --lib --no-default-features --features capi --crate-type staticlib --target-dir $(TARGET)/driver
	$(call link_driver,$(TARGET)/driver/release/libhsc.a,$(DRIVER))

install-driver: driver
	{ mkdir -p "$(PLUGIN_DIR)" && install -m 644 $(DRIVER) "$(PLUGIN_DIR)"; } 2>/dev/null || \
		{ sudo mkdir -p "$(PLUGIN_DIR)" && sudo install -m 644 $(DRIVER) "$(PLUGIN_DIR)"; }
	@! command -v gdalinfo >/dev/null || gdalinfo --format HSC >/dev/null || { echo "GDAL does not look in $(PLUGIN_DIR); set GDAL_DRIVER_PATH to it." >&2; exit 1; }
