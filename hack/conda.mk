# The conda-forge packages that the Makefile takes its tools from when micromamba is on the PATH.
# Without it, each tool is built from the Go module under hack/ that pins it, which may be a later version.
CONDA_KUBERNETES := 1.34.3
CONDA_OLDEST_KUBERNETES := 1.30.3

conda.kube-apiserver := kubernetes-server=$(CONDA_KUBERNETES)
conda.kube-controller-manager := kubernetes-server=$(CONDA_KUBERNETES)
conda.kube-scheduler := kubernetes-server=$(CONDA_KUBERNETES)
conda.kubelet := kubernetes-node=$(CONDA_KUBERNETES)
conda.kubectl := kubernetes-client=$(CONDA_KUBERNETES)
conda.oldest/kube-apiserver := kubernetes-server=$(CONDA_OLDEST_KUBERNETES)
conda.oldest/kube-controller-manager := kubernetes-server=$(CONDA_OLDEST_KUBERNETES)
conda.oldest/kubectl := kubernetes-client=$(CONDA_OLDEST_KUBERNETES)
conda.etcd := etcd=3.4.16
conda.helm := kubernetes-helm=4.2.0
conda.helm3 := kubernetes-helm=3.19.0
conda.golangci-lint := golangci-lint=2.12.2
conda.actionlint := actionlint=1.7.12
