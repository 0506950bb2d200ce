FUNCTION_TARGETS := build-GatewayFunction build-StreamFunction build-MaintenanceFunction build-EventsFunction
ARTIFACTS_DIR ?= dist/$(@:build-%=%)

.PHONY: functions aws-check $(FUNCTION_TARGETS)

# What `sam build` would build.
functions: $(FUNCTION_TARGETS)

$(FUNCTION_TARGETS):
	$(MAKE) -f infra/sam/Makefile $@ ARTIFACTS_DIR="$(ARTIFACTS_DIR)"

# Deploys a scratch stack for each front door with your AWS credentials, tests it, and deletes it.
FRONT_DOORS ?= http-api function-url
aws-check: tools
	go run ./infra/awscheck $(FRONT_DOORS)
