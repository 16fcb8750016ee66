package rig

import (
	"bytes"
	"debug/buildinfo"
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// A Binary is the path of an enrichd program. It is a flag.Value.
type Binary string

func (b Binary) String() string { return string(b) }

// Set refuses a path that cannot be run, so that a mistake shows before the data is loaded.
func (b *Binary) Set(path string) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if _, err := exec.LookPath(path); err != nil {
		return err
	}
	*b = Binary(path)
	return nil
}

// describe names the compiler and says whether it had a profile, since either changes the speed of the same source.
func (b Binary) describe() string {
	info, err := buildinfo.ReadFile(string(b))
	if err != nil {
		return b.String() // a script around enrichd, perhaps
	}
	pgo := "without PGO"
	for _, setting := range info.Settings {
		if setting.Key == "-pgo" && setting.Value != "off" {
			pgo = "with PGO"
		}
	}
	return fmt.Sprintf("%s (%s, %s)", b, info.GoVersion, pgo)
}

// AddFlags defines -binary on the command line.
func (o *Options) AddFlags() {
	flag.Var(&o.Binary, "binary", "measure the enrichd at this `path`, instead of building the checkout's")
}

// build compiles the checkout's enrichd to a path.
func build(path string) (Binary, error) {
	const command = "github.com/enrichd/enrichd/cmd/enrichd"
	if _, err := Output("go", "build", "-buildvcs=false", "-o", path, command); err != nil {
		return "", fmt.Errorf("building enrichd: %w", err)
	}
	return Binary(path), nil
}

// Checkout returns the top folder of the source tree.
func Checkout() (string, error) { return Output("go", "list", "-m", "-f", "{{.Dir}}") }

// Output runs a program, and returns what it has printed. If it fails, the error has both of its outputs.
func Output(program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s%s", program, err, out, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}
