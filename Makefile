# Each target sets up what it needs in .venv, or test-lowest in build/lowest.
PYTHON ?= python3
BIN := .venv/bin
LOWEST := build/lowest
LOWEST_TESTS := tests/links tests/wire tests/airtime tests/aio/test_endpoints.py tests/aio/test_state_file.py \
	tests/cli/test_cli_options.py tests/cli/test_dashboard.py tests/gateway/test_metrics.py tests/gateway/test_mqtt.py \
	tests/gateway/test_publisher.py tests/javascript tests/mqtt
CPPCHECK := cppcheck --enable=warning,style,portability,performance --inline-suppr --error-exitcode=1 --quiet \
	-Ifirmware/src
STAND_INS := tests/firmware/stand_ins

.PHONY: demo test test-slow test-lowest test-image test-servers lint docs reference bench fuzz clean

demo: .venv/installed
	$(BIN)/alc demo

test: .venv/installed-test
	$(BIN)/pytest -q -n 3 --dist worksteal -m 'not slow'

test-slow: .venv/installed-test .venv/installed-bench
	$(BIN)/pytest -q -n 3 --dist worksteal -m slow

test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest -q -n 3 --dist worksteal $(LOWEST_TESTS)

# As root, so it leaves no caches in the checkout.
test-image: .venv/installed-test
	$(BIN)/python -B -m pytest -q -p no:cacheprovider tests/image/containers.py

# The servers must be running: tests/real/__init__.py says how they are found. The scenarios mostly wait,
# so each has a process of its own.
test-servers: .venv/installed-test
	$(BIN)/pytest -q -n 16 -raP tests/real/*_scenarios.py

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(CPPCHECK) --std=c99 firmware/src docs/examples/sender.c tests/kits/firmware/boards
	$(CPPCHECK) --language=c++ --std=c++11 --suppress=unusedStructMember -DPROGMEM= -DRTC_NOINIT_ATTR= \
		-I$(STAND_INS)/air firmware/examples/*/*.ino $(STAND_INS)/*/*.cpp $(STAND_INS)/*/*.h \
		$(addprefix firmware/src/alc_,eeprom.h esp32_flash.h lmic.h radiolib.h radiolib_session.h recorder.h)

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/site

reference: .venv/installed-test
	$(BIN)/python docs/generate.py

bench: .venv/installed-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/paths.py
	$(BIN)/python benchmarks/connections.py
	$(BIN)/python benchmarks/bottleneck.py $(if $(TRACE),--trace '$(TRACE)')
	$(BIN)/python benchmarks/tunnel.py

fuzz: .venv/installed-fuzz
	$(BIN)/python tests/fuzz/run.py

clean:
	rm -rf .venv build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(LOWEST)/installed: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST)/constraints.txt --editable '.[mqtt,metrics,codec,test-basics]'
	@touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	@touch $@
