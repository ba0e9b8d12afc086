# Every target sets up what it needs, under build/.
PYTHON ?= python3
CONDA ?= micromamba
WHEEL_PYTHONS ?= 3.11 3.12 3.13 3.14 3.15
MPIEXEC ?= mpiexec --oversubscribe --mca pml ob1 --mca btl self,sm
DEBIAN_PACKAGES := libsuitesparse-dev libmumps-seq-dev libopenblas-dev pkg-config gfortran

DEMO := build/demo-env
DEV := build/dev-env
WHEEL := build/wheel-env
TOOLS := build/tools-env
MPI := $(CURDIR)/build/mpi-env
LATEST := $(CURDIR)/build/latest-conda
CPP := $(shell find backends/native sparsegp -name '*.cpp' -o -name '*.hpp')
SOURCES := pyproject.toml $(CPP) $(shell find backends/native -name CMakeLists.txt) \
	$(shell find sparsegp backends/sparsegp_backends -name '*.py' -o -name '*.cpp')
# The build folder is kept, so a change to Python alone compiles nothing.
UNISOLATED := --quiet --no-build-isolation --no-deps
BUILD := $(TOOLS)/bin/pip install $(UNISOLATED)
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist worksteal
export PATH := $(CURDIR)/$(DEV)/bin:$(PATH)
# The tests start hundreds of interpreters, whose imports take four times as long with no bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test pytest lint docs pictures sanitize test-clang test-aarch64 test-mpi test-latest \
	latest-packages forecasting results wheel test-wheel test-gallery lint-release \
	system-packages ccache clean

demo: $(DEMO)/installed
	$(DEMO)/bin/python examples/co2_demo.py build/demo

# The C++ compiles while pip downloads, and the checks run side by side.
test:
	$(MAKE) --no-print-directory --jobs 3 lint docs pytest

pytest: $(DEV)/installed
	OPENBLAS_NUM_THREADS=1 $(DEV)/bin/pytest $(IN_PARALLEL) $(PYTEST_ARGS)

lint: $(DEV)/dependencies
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	PYTHONPATH=backends $(DEV)/bin/lint-imports --no-cache
	$(DEV)/bin/clang-format --dry-run --Werror $(CPP)

docs: $(DEV)/dependencies
	NO_MKDOCS_2_WARNING=1 $(DEV)/bin/mkdocs build --strict --site-dir $(CURDIR)/build/docs

pictures: $(DEV)/installed
	$(DEV)/bin/python docs/pages.py --data $(or $(DATA),../shared/data)

# $(1): a name, $(2): the sanitizers, $(3): their runtime, $(4): the tests.
# The interpreter is not instrumented, so the runtime and libstdc++ are preloaded.
define run_sanitized
	$(BUILD) --upgrade --target build/$(1)/site -C build-dir=build/$(1)/native \
		-C cmake.define.SPARSEGP_SANITIZE=$(2) -C install.strip=false .
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/build/$(1)/site PYTHONSAFEPATH=1 \
		ASAN_OPTIONS=detect_leaks=0 TSAN_OPTIONS="halt_on_error=1 ignore_noninstrumented_modules=1" \
		setarch -R env LD_PRELOAD="$$($(CXX) -print-file-name=$(3)) $$($(CXX) -print-file-name=libstdc++.so)" \
		$(DEV)/bin/python -m pytest --capture=sys -q $(4)
endef
NATIVE_TESTS := $(patsubst %,tests/backends/test_%.py,chain chain_passes btd arrowhead input takahashi verification)

sanitize: $(DEV)/installed
	$(call run_sanitized,asan,address$(COMMA)undefined,libasan.so,$(NATIVE_TESTS))
	$(call run_sanitized,tsan,thread,libtsan.so,$(NATIVE_TESTS))
COMMA := ,

test-clang: $(DEV)/dependencies $(TOOLS)/installed
	$(call install_debian,clang)
	CXX=clang++ $(BUILD) --upgrade --target build/clang/site -C build-dir=build/clang/native \
		-C cmake.define.SPARSEGP_WERROR=ON .
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=$(CURDIR)/build/clang/site PYTHONSAFEPATH=1 \
		$(DEV)/bin/python -m pytest -q $(NATIVE_TESTS) $(PYTEST_ARGS)

# All the native tests would take far too long under emulation. These reach both modules, the lanes
# and the threads, and the control of denormals, which has code of its own for Arm.
AARCH64_TESTS ?= $(addprefix tests/backends/, \
	$(addprefix test_chain_passes.py::test_, innovations_are_those_of_a_dense_cholesky_factor \
		several_columns_give_what_each_gives_alone draws_have_white_innovations \
		the_normal_numbers_are_those_of_threefry) \
	$(addprefix test_chain.py::test_, each_shape_against_a_dense_gp denormals_are_left_as_they_were) \
	test_btd.py::test_thread_count_does_not_change_a_bit \
	test_takahashi.py::test_matches_the_dense_inverse)
test-aarch64: $(TOOLS)/installed
	$(call install_debian,g++-aarch64-linux-gnu qemu-user)
	PATH=$(CURDIR)/$(TOOLS)/bin:$$PATH .ci/aarch64 build/aarch64 $(AARCH64_TESTS) $(PYTEST_ARGS)

# mumps-mpi displaces mumps-seq. python-mumps would take a sequential MUMPS if it could find one,
# and pip would reuse a wheel that was built on one.
IN_MPI := PATH=$(MPI)/bin:$$PATH PKG_CONFIG_LIBDIR=$(MPI)/lib/pkgconfig
$(MPI)/created:
	$(CONDA) create --quiet --yes --prefix $(MPI) --channel conda-forge \
		'python>=3.12' pip pkg-config mumps-mpi openmpi mpi4py numpy scipy
	$(IN_MPI) pip install --quiet --no-cache-dir 'python-mumps>=0.0.6' pytest hypothesis
	touch $@

$(MPI)/installed: $(MPI)/created $(SOURCES)
	$(IN_MPI) pip install --quiet -C build-dir=build/mpi-native .
	touch $@

# Run through mpi4py, a rank that fails ends the other, which would else wait for ever.
test-mpi: $(MPI)/installed
	$(IN_MPI) OMP_NUM_THREADS=1 OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
		$(MPIEXEC) -n 2 python -P -m mpi4py -m pytest -q -x -p no:cacheprovider tests/mpi/on_two_ranks.py

# conda-forge gives the solvers and the newest Python that they are built for, and PyPI the rest.
$(LATEST)/created: environment.yml
	rm -rf $(@D)
	$(CONDA) env create --quiet --yes --prefix $(@D) --file environment.yml
	touch $@

latest-packages: $(LATEST)/created
	$(LATEST)/bin/python -c "$(LIST_REQUIREMENTS)" | grep -Ev '^(scikit-sparse|pypardiso|python-mumps)' \
		> $(LATEST)/requirements.txt
	$(LATEST)/bin/pip install --quiet --no-compile --upgrade -r $(LATEST)/requirements.txt \
		pytensor scikit-build-core nanobind

test-latest: latest-packages $(TOOLS)/installed ccache
	$(SHARING_OBJECTS) $(LATEST)/bin/pip install $(UNISOLATED) -C build-dir=build/wheel-native/latest .
	$(LATEST)/bin/pip list --format freeze | grep -Ei '^(numpy|scipy|pandas|jax|pymc|pytensor)='
	PATH=$(LATEST)/bin:$$PATH OPENBLAS_NUM_THREADS=1 pytest $(IN_PARALLEL) $(PYTEST_ARGS)

# statsforecast needs an older pandas, so it stays out of the development environment.
build/forecasting-peers: experiments/forecasting/requirements.txt | $(DEV)/created
	$(DEV)/bin/pip install --quiet --upgrade --target $@ -r $<
	touch $@

forecasting: $(DEV)/installed build/forecasting-peers
	PYTHONPATH=build/forecasting-peers $(DEV)/bin/python experiments/forecasting/run.py --fresh \
		--sample 200 $(if $(FORECASTING_DATA),--data $(FORECASTING_DATA))
	PYTHONPATH=build/forecasting-peers $(DEV)/bin/python experiments/forecasting/panel.py

results: $(DEV)/installed forecasting
	SPARSEGP=$(DEV)/bin/sparsegp experiments/remake.sh
	$(DEV)/bin/python experiments/recovery/run.py
	$(DEV)/bin/python experiments/likelihoods/run.py
	$(DEV)/bin/python experiments/fields/run.py --peer build/bayesnewton/bin/python \
		$(if $(shell command -v Rscript),--rscript Rscript)
	$(DEV)/bin/python experiments/speed/run.py

# Most of the C++ does not depend on Python, so ccache compiles it once for all the wheels. Without
# CXX, each of conda's interpreters would name a compiler command of its own.
SHARING_OBJECTS = CXX="$(CXX)" CMAKE_CXX_COMPILER_LAUNCHER=$$(command -v ccache) \
	CCACHE_DIR=$(CURDIR)/build/ccache CCACHE_BASEDIR=$(CURDIR) PATH=$(CURDIR)/$(TOOLS)/bin:$$PATH
ccache:
	$(call install_debian,ccache)

.PRECIOUS: build/python-%/created build/wheels/%/built
build/python-%/created:
	$(CONDA) create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge python=$* pip
	$(@D)/bin/pip install --quiet scikit-build-core nanobind
	touch $@

$(WHEEL)/installed: $(WHEEL)/created
	$(WHEEL)/bin/pip install --quiet auditwheel patchelf
	touch $@

build/wheels/%/built: build/python-%/created $(TOOLS)/installed $(WHEEL)/installed $(SOURCES) | ccache
	rm -rf $(@D)
	$(SHARING_OBJECTS) build/python-$*/bin/pip wheel $(UNISOLATED) --wheel-dir $(@D)/plain \
		-C build-dir=build/wheel-native/$* .
	PATH=$(CURDIR)/$(WHEEL)/bin:$$PATH auditwheel repair --wheel-dir $(@D) $(@D)/plain/*.whl
	touch $@

wheel: $(WHEEL_PYTHONS:%=build/wheels/%/built)
	rm -rf dist && mkdir dist
	cp $(WHEEL_PYTHONS:%=build/wheels/%/*.whl) dist

test-wheel: wheel $(WHEEL_PYTHONS:%=test-wheel-%)

# With only the environment on the PATH, there is no compiler. -I keeps the checkout out of sight.
bare = PATH=$(CURDIR)/build/bare/$(1)/bin build/bare/$(1)/bin/python -I
BINARY := --quiet --no-compile --only-binary :all:
test-wheel-%: build/wheels/%/built
	build/python-$*/bin/python -I -m venv --clear build/bare/$*
	$(call bare,$*) -m pip install $(BINARY) "$$(echo $(<D)/*.whl)[demo]"
	$(call bare,$*) examples/co2_demo.py build/bare/$*/demo

# Each page runs in a temporary folder, and is held to the output that it shows.
NEWEST := $(lastword $(WHEEL_PYTHONS))
test-gallery: test-wheel-$(NEWEST)
	$(call bare,$(NEWEST)) -m pip install $(BINARY) pytest hypothesis \
		"$$(echo build/wheels/$(NEWEST)/*.whl)[gallery]"
	$(call bare,$(NEWEST)) -m pytest -q tests/test_gallery.py

build/actionlint/created:
	$(CONDA) create --quiet --yes --prefix $(CURDIR)/$(@D) --channel conda-forge actionlint shellcheck
	touch $@

lint-release: build/actionlint/created $(WHEEL)/created
	PATH=$(CURDIR)/$(<D)/bin:$$PATH actionlint .github/workflows/*.yml
	$(WHEEL)/bin/pip install --quiet -r .github/requirements.txt
	$(WHEEL)/bin/cibuildwheel --print-build-identifiers --platform linux --archs x86_64,aarch64
	$(WHEEL)/bin/cibuildwheel --print-build-identifiers --platform macos --archs x86_64,arm64

define install_debian
	@if command -v apt-get >/dev/null && \
		[ "$$(dpkg-query -W -f '$${Status}\n' $(1) 2>/dev/null | grep -c 'ok installed')" \
		!= $(words $(1)) ]; then \
		as_root=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$as_root apt-get update -qq && \
		$$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(1); \
	fi
endef

system-packages:
	$(call install_debian,$(DEBIAN_PACKAGES))

.PRECIOUS: build/%-env/created
build/%-env/created:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --upgrade pip
	touch $@

$(DEMO)/installed: $(DEMO)/created $(SOURCES)
	@echo "Building sparsegp, which takes about two minutes."
	$(DEMO)/bin/pip install --quiet '.[demo]'
	touch $@

# Dependencies go in apart from sparsegp, as some compile and need isolated builds. Making bytecode
# for all of them would take longer than the rest of the install, so imports make what they need.
LIST_REQUIREMENTS := import tomllib; \
	project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	every = sum(project['optional-dependencies'].values(), project['dependencies']); \
	print(*(each for each in every if not each.startswith('sparsegp')), sep='\n')
$(DEV)/dependencies: $(DEV)/created pyproject.toml | system-packages
	$(DEV)/bin/python -c "$(LIST_REQUIREMENTS)" > $(DEV)/requirements.txt
	$(DEV)/bin/pip install --quiet --no-compile -r $(DEV)/requirements.txt
	touch $@

$(TOOLS)/installed: $(TOOLS)/created
	$(TOOLS)/bin/pip install --quiet scikit-build-core nanobind cmake ninja
	touch $@

build/dev-wheel/built: $(TOOLS)/installed $(SOURCES)
	rm -rf $(@D)
	$(TOOLS)/bin/pip wheel $(UNISOLATED) --wheel-dir $(@D) -C build-dir=build/native \
		-C cmake.define.SPARSEGP_WERROR=ON .
	touch $@

$(DEV)/installed: $(DEV)/dependencies build/dev-wheel/built
	$(DEV)/bin/pip install --quiet --no-deps --force-reinstall build/dev-wheel/*.whl
	touch $@

clean:
	rm -rf build dist
