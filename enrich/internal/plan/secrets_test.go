package plan

import (
	"strings"
	"testing"
)

func TestAFingerprintHasNoSecret(t *testing.T) {
	const hash = `hmacSha256(a.x, "hush")`
	settings := "grace: 1m, where: '" + hash + " != nil', dedupe: {key: '" + hash + "', within: 1h}"
	file := strings.Replace(twoStreams, "a.x", "'"+hash+"'", 1)
	file = strings.Replace(file, "grace: 1m", settings, 1)
	stored := bind(t, file).Join.Fingerprint
	if strings.Contains(stored, "hush") || strings.Count(stored, "hmacSha256") != 3 {
		t.Errorf("want three expressions without their secret, got %s", stored)
	}
}
