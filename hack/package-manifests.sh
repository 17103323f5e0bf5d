#!/bin/sh
# Writes a release's files to FOLDER: the install manifests, a manifest with only the CRDs, the JSON schemas, and the
# packaged chart.
# The install manifests and the chart use IMAGE's repository, with VERSION as the tag.
# Usage: package-manifests.sh VERSION IMAGE FOLDER
set -eu
version=$1
image=$2
out=$3
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"
cp -R config charts/sott-operator "$work"

render() {
	echo "resources: [$1]" >"$work/kustomization.yaml"
	echo "images: [{name: sott-operator, newName: '${image%:*}', newTag: '$version'}]" >>"$work/kustomization.yaml"
	"$KUBECTL" kustomize "$work"
}
render config/default >"$out/install.yaml"
render config/inject-agent >"$out/install-inject-agent.yaml"
"$KUBECTL" kustomize config/crd >"$out/crds.yaml"
tar -czf "$out/schemas.tar.gz" -C config schemas

sed -e "s|^  repository: .*|  repository: '${image%:*}'|" -e '/No image is published/d' \
	charts/sott-operator/values.yaml >"$work/sott-operator/values.yaml"
cp "$work/sott-operator/values.yaml" "$work/sott-operator/generated/defaults.yaml"
bin/helm package "$work/sott-operator" --version "${version#v}" --app-version "$version" --destination "$out"
