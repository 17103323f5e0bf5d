// Command chartdoc writes a Helm chart's README.md. The file consists of introduction.md, followed by tables that are
// made from the comments in the chart's values.yaml. `make generate` runs it.
//
// Usage: chartdoc CHART
package main

import (
	_ "embed"
	"fmt"
	"log"
	"os"
	"path/filepath"
)

//go:embed introduction.md
var introduction string

const notice = "<!-- `make generate` writes this file from values.yaml and hack/chartdoc/introduction.md. -->\n\n"

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: chartdoc CHART")
	}
	err := writeReadme(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
}

func writeReadme(chart string) error {
	folder, err := os.OpenRoot(chart)
	if err != nil {
		return err
	}
	defer func() { _ = folder.Close() }()
	values, err := folder.ReadFile("values.yaml")
	if err != nil {
		return err
	}
	reference, err := tables(string(values))
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(chart, "values.yaml"), err)
	}
	return folder.WriteFile("README.md", []byte(notice+introduction+reference), 0o644)
}
