package config

import "slices"

// To support one of the keys refused here, replace the call in its section with a typed read.

const unsupported = " is not supported by this version"

// notBuilt refuses a key that this version does not act on, unless it is empty or has one of the
// values off, which ask for nothing.
func (f field) notBuilt(off ...string) {
	if f.absent() {
		return
	}
	if f.node.kind == scalarKind {
		if s, _, err := expand(f.node.text); err == nil && (s == "" || slices.Contains(off, s)) {
			return
		}
	} else if len(f.node.items)+len(f.node.entries) == 0 {
		return
	}
	f.failAt(f.keyPos, f.label+unsupported)
}
