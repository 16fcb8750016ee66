package tlsfiles_test

import (
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

func TestEachFileIsOptional(t *testing.T) {
	ca := sandboxtest.NewAuthority(t)
	client := ca.Issue(t, "client", time.Hour)
	for _, f := range [][3]string{
		{},
		{ca.Cert},
		{"", client.Cert, client.Key},
		{ca.Cert, client.CertAndKey, client.CertAndKey},
	} {
		config, err := tlsfiles.Load(f[0], f[1], f[2])
		if err != nil || (config.RootCAs == nil) != (f[0] == "") || (config.Certificates == nil) != (f[1] == "") {
			t.Errorf("%q: %+v, %v", f, config, err)
		}
	}
}

func TestErrorsNameTheFileAndTheCause(t *testing.T) {
	ca := sandboxtest.NewAuthority(t)
	client := ca.Issue(t, "client", time.Hour)
	junk := func(kind string) string {
		path := filepath.Join(t.TempDir(), "junk.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: []byte("junk")}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	for _, c := range []struct {
		ca, cert, key string
		role          tlsfiles.Role
		want          string
	}{
		{"absent.pem", "", "", tlsfiles.CA, "absent.pem: "},
		{ca.Key, "", "", tlsfiles.CA, ca.Key + ": it holds no certificate"},
		{junk("CERTIFICATE"), "", "", tlsfiles.CA, "junk.pem: certificate 1: "},
		{"", client.Key, client.Cert, tlsfiles.Cert, client.Key + ": it holds no certificate"},
		{"", client.Cert, client.Cert, tlsfiles.Key, "no private key"},
		{"", client.Cert, ca.Key, tlsfiles.Key, "not the key of the first certificate in " + client.Cert},
		{"", client.Cert, junk("ENCRYPTED PRIVATE KEY"), tlsfiles.Key, "is encrypted"},
		{"", client.Cert, "", tlsfiles.Key, "come together"},
		{"", client.Cert, "-----BEGIN PRIVATE KEY----- s3cret", tlsfiles.Key, "not its content"},
	} {
		_, err := tlsfiles.Load(c.ca, c.cert, c.key)
		bad, ok := errors.AsType[*tlsfiles.Error](err)
		if !ok || bad.Role != c.role || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q about %s", err, c.want, c.role)
		}
		if err != nil && strings.Contains(err.Error(), "s3cret") {
			t.Errorf("the error shows the key: %v", err)
		}
	}
}
