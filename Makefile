.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

# One setting everywhere lets all builds share Go's cache. Only the race detector needs cgo.
export CGO_ENABLED := 0

CHART := charts/sott-operator
VERSION ?= $(shell awk '$$1 == "appVersion:" {print $$2}' $(CHART)/Chart.yaml)
REPOSITORY ?= sott-operator
IMG ?= $(REPOSITORY):$(VERSION)
CONTAINER_TOOL ?= docker
CONTROL_PLANE := etcd kube-apiserver kubectl
OLDEST := $(addprefix bin/oldest/,kube-apiserver kube-controller-manager kubectl)
NEWEST := $(addprefix bin/newest/,$(CONTROL_PLANE) kube-controller-manager)
# The commits that users may be running, and that later ones must be able to take over from.
# test/upgrade lists them too, with what each can do.
RELEASED := 0fc9836 1d4ef29 2cd2e5f

# With KUBEBUILDER_ASSETS set, the programs in that folder are used rather than built.
asset = $(or $(if $(KUBEBUILDER_ASSETS),$(wildcard $(KUBEBUILDER_ASSETS)/$1)),bin/$1)
assets = $(foreach name,$1,$(call asset,$(name)))

# Most tests wait more than they work, so many run at once.
GO_TEST = RAPID_SEED=$${RAPID_SEED:-1} $(if $(filter 1,$(RACE)),CGO_ENABLED=1 go test -race,go test) -count 1 -timeout 20m
# These packages need no cluster.
UNIT := ./api/... ./cmd/... ./internal/... ./pkg/... ./test/standin
# These need one, the slowest first. test/faults needs the machine to itself, and is not among them.
WITH_CLUSTER := ./test/suite ./controllers ./test/install ./test/docs

include hack/conda.mk

##@ Use

.PHONY: help
help: ## List the targets.
	@awk -F ':.*## ' '/^##@/ {print "\n" substr($$0, 5)} /^[a-z0-9-]+:.*## / {printf "  %-16s %s\n", $$1, $$2}' Makefile

.PHONY: demo
demo: $(call assets,$(CONTROL_PLANE)) build ## Watch tokens being renewed on a real API server. KEEP=1 leaves it running.
	@go build -o bin/demo ./hack/demo
	@bin/demo $(if $(KEEP),--keep)

.PHONY: build
build: ## Build the programs into bin/.
	go build -o bin/ ./cmd/...

.PHONY: image
image: ## Build the image IMG. PLATFORM=linux/arm64 cross-compiles.
	$(CONTAINER_TOOL) build $(if $(PLATFORM),--platform $(PLATFORM)) --build-arg VERSION=$(VERSION) \
		--build-arg REVISION=$(shell git rev-parse HEAD 2>/dev/null) --tag $(IMG) .

.PHONY: deploy
deploy: ## Apply config/default, or OVERLAY, with the image IMG, to the cluster that kubectl points to.
	kubectl kustomize $(or $(OVERLAY),config/default) | sed 's|image: sott-operator:.*|image: $(IMG)|' | kubectl apply -f -

.PHONY: dist
dist: dist-settings $(call asset,kubectl) bin/helm bin/goreleaser bin/cyclonedx-gomod ## Write a release to dist/, for the image REPOSITORY:VERSION.
	rm -rf dist bin/dist
	VERSION=$(VERSION) IMG=$(IMG) KUBECTL=$(call asset,kubectl) PATH="$(CURDIR)/bin:$$PATH" \
		bin/goreleaser release --snapshot --timeout 1h
	mkdir dist
	cp bin/dist/manifests/* $(addprefix bin/dist/goreleaser/,*.tar.gz *.zip *.cdx.json checksums.txt krew/sott.yaml) dist

.PHONY: dist-settings
dist-settings:
	@echo '$(VERSION)' | grep -Eqx 'v(0|[1-9][0-9]*)(\.(0|[1-9][0-9]*)){2}(-[0-9A-Za-z.-]+)?' || \
		{ echo 'VERSION is "$(VERSION)". Write it as v1.2.3 or v1.2.3-rc.1, which suits an image, a chart and krew.' >&2; exit 1; }
	@echo '$(IMG)' | grep -Eqx '([A-Za-z0-9.-]+(:[0-9]+)?/)?[a-z0-9][a-z0-9._/-]*:$(subst .,\.,$(VERSION))' || \
		{ echo 'The image is "$(IMG)", but must be a lower-case name with the tag $(VERSION). Set VERSION, and REPOSITORY with no tag.' >&2; exit 1; }

##@ Develop

.PHONY: unit
unit: ## Run the tests that need no cluster.
	$(GO_TEST) $(UNIT)

.PHONY: test
test: $(call assets,$(CONTROL_PLANE) kube-controller-manager helm) ## Run the unit tests and the suite on a real API server. RACE=1 adds the race detector, except to the fault tests.
	$(GO_TEST) -p 2 -parallel 16 $(WITH_CLUSTER) $(UNIT) ./hack/...
	go test -count 1 -timeout 20m ./test/faults

# The fault tests have limits on lateness. With the race detector, two cores barely keep up with their renewals.
.PHONY: faults-race
faults-race: $(call assets,$(CONTROL_PLANE)) ## Run the short fault tests with the race detector (9 minutes).
	CGO_ENABLED=1 go test -race -count 1 -timeout 20m ./test/faults

.PHONY: faults
faults: $(call assets,$(CONTROL_PLANE)) ## Run the long form of the fault tests (31 minutes). SEED=n picks another run.
	go test -count 1 -v -timeout 1h ./test/faults -long -seed $(or $(SEED),1)

.PHONY: compat
compat: $(call assets,$(CONTROL_PLANE) kube-controller-manager) $(OLDEST) $(NEWEST) bin/helm bin/flux/kustomize-controller bin/flux/crds ## Test on the oldest and the newest Kubernetes, and beside Flux and Prometheus. Needs prometheus.
	go test -count 1 -v -tags compat ./test/compat
	KUBEBUILDER_ASSETS=bin/oldest $(GO_TEST) -p 2 -parallel 16 ./test/suite ./test/install
	KUBEBUILDER_ASSETS=bin/newest $(GO_TEST) -p 2 -parallel 16 ./test/suite ./test/install

.PHONY: test-upgrade
test-upgrade: $(call assets,$(CONTROL_PLANE) helm helm3) released ## Upgrade from each released operator, with live Secrets.
	go test -count 1 -tags compat ./test/upgrade

.PHONY: test-api
test-api: bin/apidiff $(RELEASED:%=bin/released/%/go.mod) ## Fail if api or pkg lacks something that a release had.
	@hack/test-api.sh $(RELEASED)

.PHONY: e2e
e2e: node-tools ## Test from inside real pods. Needs root. LONG=1 adds the long runs (35 minutes); RUN=name picks.
	$(call on_node,,-test.parallel 8 -test.run '$(RUN)' $(if $(LONG),-long))

.PHONY: example
example: node-tools ## Sign up through examples/signup, in real pods. Needs root, nginx, chromium and npm.
	@type nginx chromium npm >/dev/null || { echo "On Debian: apt-get install nginx-light chromium npm" >&2; exit 1; }
	npm ci --prefix examples/signup/backend --ignore-scripts --no-audit
	npm ci --prefix test/e2e/user --ignore-scripts --no-audit
	$(call on_node,example,-test.run TestTheExample)

.PHONY: test-dist
test-dist: export VERSION := $(VERSION)
test-dist: export IMG := $(IMG)
test-dist: dist node-tools ## Make a release, and install from its files in real pods. Needs root.
	$(call on_node,dist,-test.run TestTheRelease)

# Runs test/e2e on a node of its own, with a further build tag and its images, and with flags.
define on_node
hack/build-images.sh $1
go test -c -tags e2e,$1 -o bin/e2e.test ./test/e2e
hack/node.sh bin/e2e.test -test.v -test.timeout 1h $2
endef

.PHONY: fuzz
fuzz: ## Run each fuzz target for FUZZTIME, by default 2m.
	@hack/fuzz.sh $(or $(FUZZTIME),2m)

.PHONY: bench
bench: $(call assets,$(CONTROL_PLANE)) build ## Measure the operator beside a bare client (10 minutes). LONG=1 adds 10,000 resources (20 more); RUN=name picks.
	go build -o bin/bench ./hack/bench
	bin/bench -run '$(RUN)' $(if $(LONG),-long)

.PHONY: test-alerts
test-alerts: ## Test the alerts and check the dashboard's queries. Needs promtool.
	@hack/test-alerts.sh

.PHONY: test-snippets
test-snippets: ## Run the manual's JavaScript and Python. Needs node and python3.
	go test -count 1 -tags compat -run Snippets ./test/docs

.PHONY: test-install
test-install: ## Install the programs from a git URL with `go install`.
	@hack/test-install.sh

# A cache that is shared with another checkout gives that one's paths, which the exclusions then do not match.
.PHONY: lint
lint: export GOLANGCI_LINT_CACHE := $(CURDIR)/bin/lint-cache
lint: bin/golangci-lint bin/actionlint ## Run go vet and golangci-lint on all code, and actionlint on the workflows.
	go vet -tags e2e,compat,example,dist ./...
	bin/golangci-lint run
	bin/actionlint .github/workflows/*.yaml

.PHONY: generate
generate: bin/controller-gen bin/crd-ref-docs ## Write the generated code, manifests and API reference again.
	bin/controller-gen object crd rbac:roleName=sott-operator paths=./api/... paths=./controllers/... output:crd:dir=config/crd/bases
	rm -rf config/schemas && mkdir config/schemas && go run ./hack/schemas config/schemas
	rm -rf $(CHART)/generated && mkdir -p $(CHART)/generated/crds
	cp config/crd/bases/*.yaml $(CHART)/generated/crds
	cp config/rbac/*role*.yaml config/prometheus/rules.yaml config/grafana/dashboard.json $(CHART)/generated
	cp config/components/refresh-pods/pod_*.yaml $(CHART)/generated
	cp config/components/inject-agent/agent_*.yaml config/components/api-priority/priority_*.yaml $(CHART)/generated
	cp $(CHART)/values.yaml $(CHART)/generated/defaults.yaml
	go run ./hack/chartdoc $(CHART)
	bin/crd-ref-docs --source-path api --config hack/apidoc/config.yaml --templates-dir hack/apidoc --renderer markdown --output-path docs/api.md --log-level warn

.PHONY: verify-generated
verify-generated: ## Fail if `make generate` would change a file.
	@hack/verify-generated.sh

##@ Tools, which are installed from conda-forge or built from Go modules on first use

.PHONY: cluster-tools
cluster-tools: $(call assets,$(CONTROL_PLANE)) ## Put etcd, kube-apiserver and kubectl in bin/.

.PHONY: node-tools
node-tools: cluster-tools $(call assets,kubelet kube-controller-manager kube-scheduler) ## Put kubelet and what else a node needs in bin/.
	@hack/link-node-tools.sh

KUBE_VERSION = $(shell sed -n 's|.*k8s.io/kubernetes \(v[0-9.]*\).*|\1|p' $<)
# Unstamped, Kubernetes calls itself v0.0.0.
KUBE_LDFLAGS = -s -w $(foreach package,k8s.io/component-base/version k8s.io/client-go/pkg/version,\
	-X $(package).gitVersion=$(KUBE_VERSION) -X $(package).gitMajor=1 -X $(package).gitMinor=$(word 2,$(subst ., ,$(KUBE_VERSION))))

# This installs the target ready-made. Where that fails, the rule builds it.
INSTALL = hack/install-tool.sh $(patsubst helm3,helm,$(@F)) $@ $(conda.$(patsubst bin/%,%,$@))

bin/kube%: hack/cluster/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/cluster k8s.io/kubernetes/cmd/$(@F) $@ "$(KUBE_LDFLAGS)"

bin/oldest/kube%: hack/oldest/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/oldest k8s.io/kubernetes/cmd/$(@F) $@ "$(KUBE_LDFLAGS)"

# conda-forge has neither the newest Kubernetes nor a current etcd.
bin/newest/kube%: hack/cluster/go.mod
	@hack/build-tool.sh hack/cluster k8s.io/kubernetes/cmd/$(@F) $@ "$(KUBE_LDFLAGS)"

bin/newest/etcd: hack/cluster/go.mod
	@hack/build-tool.sh hack/cluster go.etcd.io/etcd/server/v3 $@

bin/flux/kustomize-controller: hack/flux/go.mod
	@hack/build-tool.sh hack/flux github.com/fluxcd/kustomize-controller $@

bin/flux/crds: hack/flux/go.mod bin/controller-gen
	cd hack/flux && $(CURDIR)/bin/controller-gen crd output:crd:dir=$(CURDIR)/$@ paths=github.com/fluxcd/source-controller/api/v1 paths=github.com/fluxcd/kustomize-controller/api/v1
	@touch $@

bin/released/%/go.mod:
	@git cat-file -e '$*^{commit}' 2>/dev/null || \
		{ echo 'This clone lacks the released commit $*. Run `git fetch --unshallow`, or use a full git clone.' >&2; exit 1; }
	mkdir -p $(@D) && git archive $* | tar -x -m -C $(@D)

bin/released/%/sott-operator: bin/released/%/go.mod
	go build -C $(@D) -o $(@F) ./cmd/sott-operator

.PHONY: released
released: $(RELEASED:%=bin/released/%/go.mod) $(RELEASED:%=bin/released/%/sott-operator)

bin/apidiff: hack/tools/go.mod
	@hack/build-tool.sh hack/tools golang.org/x/exp/cmd/apidiff $@

bin/etcd: hack/cluster/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/cluster go.etcd.io/etcd/server/v3 $@

bin/controller-gen: hack/tools/go.mod
	@hack/build-tool.sh hack/tools sigs.k8s.io/controller-tools/cmd/controller-gen $@

bin/crd-ref-docs: hack/tools/go.mod
	@hack/build-tool.sh hack/tools github.com/elastic/crd-ref-docs $@

bin/helm: hack/tools/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/tools helm.sh/helm/v4/cmd/helm $@

bin/helm3: hack/helm3/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/helm3 helm.sh/helm/v3/cmd/helm $@

bin/golangci-lint: hack/lint/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/lint github.com/golangci/golangci-lint/v2/cmd/golangci-lint $@

bin/actionlint: hack/actionlint/go.mod hack/conda.mk
	@$(INSTALL) || hack/build-tool.sh hack/actionlint github.com/rhysd/actionlint/cmd/actionlint $@

bin/cyclonedx-gomod: hack/sbom/go.mod
	@hack/build-tool.sh hack/sbom github.com/CycloneDX/cyclonedx-gomod/cmd/cyclonedx-gomod $@

bin/goreleaser: hack/release/go.mod
	@hack/build-tool.sh hack/release github.com/goreleaser/goreleaser/v2 $@
