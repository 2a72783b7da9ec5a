# From a model to a trajectory, with SUNDIALS IDA and KLU (Debian: libsundials-dev).
#
#   make                                          build/trajectory.csv, of the transistor amplifier
#   make MODEL=../../models/pendulum.dae ARGS='g=1.62'

MODEL ?= ../../models/transistor_amplifier.dae
ARGS ?=
DAEC ?= daec
BUILD ?= build
CFLAGS ?= -std=c99 -O1 -Wall -Wextra -pedantic
override CPPFLAGS += -I$(BUILD) -I/usr/include/suitesparse
LDLIBS += -lsundials_ida -lsundials_nvecserial -lsundials_sunmatrixsparse -lsundials_sunlinsolklu $(CORE) -lm

# SUNDIALS 7 has a library more than 6, and a header to go with it.
CORE = $(shell $(CC) $(CPPFLAGS) -E -include sundials/sundials_core.h -x c /dev/null >/dev/null 2>&1 && echo -lsundials_core)

$(BUILD)/trajectory.csv: $(BUILD)/simulate $(BUILD)/choice
	$(BUILD)/simulate $(ARGS) > $@

$(BUILD)/simulate: simulate.c $(BUILD)/model.c
	$(CC) $(CPPFLAGS) $(CFLAGS) $^ $(LDFLAGS) $(LDLIBS) -o $@

# daec writes model.h beside it.
$(BUILD)/model.c: $(MODEL) $(BUILD)/choice
	$(DAEC) $(MODEL) --emit c -o $@

# Changes when another model or other parameters are asked for.
$(BUILD)/choice: FORCE
	@mkdir -p $(BUILD)
	@echo '$(MODEL) $(ARGS)' | cmp -s - $@ || echo '$(MODEL) $(ARGS)' > $@

clean:
	rm -rf $(BUILD)

.PHONY: clean FORCE
.DELETE_ON_ERROR:
