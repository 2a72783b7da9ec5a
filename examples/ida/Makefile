# From a model to a trajectory, with SUNDIALS IDA and KLU (Debian: libsundials-dev).
#
#   make                                          build/trajectory.csv, of the transistor amplifier
#   make MODEL=../../models/pendulum.dae ARGS='g=1.62'

MODEL ?= ../../models/transistor_amplifier.dae
ARGS ?=
DAEC ?= daec
BUILD ?= build
CFLAGS ?= -std=c99 -O1 -Wall -Wextra -pedantic
CPPFLAGS += -I$(BUILD) -I/usr/include/suitesparse
LDLIBS += -lsundials_ida -lsundials_nvecserial -lsundials_sunmatrixsparse -lsundials_sunlinsolklu -lm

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
