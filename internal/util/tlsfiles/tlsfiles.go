// Package tlsfiles makes a client's TLS settings from PEM files.
package tlsfiles

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
)

// maxFileBytes is many times the size of a system's whole bundle of authorities.
const maxFileBytes = 8 << 20

// A Role says what a file is for.
type Role string

// The roles are named as the keys of a pipeline file.
const (
	CA   Role = "ca"
	Cert Role = "cert"
	Key  Role = "key"
)

// An Error says which file cannot be used, and why.
type Error struct {
	Role Role
	Path string
	Err  error
}

func (e *Error) Error() string {
	if e.Path == "" || isPEM(e.Path) { // PEM text in place of a path may be a private key, so it is not printed
		return e.Err.Error()
	}
	return e.Path + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Load reads the authorities to trust from ca, or trusts the system's if it is empty. Unless
// cert and key are empty, the client identifies itself with them. Every error is an *Error.
func Load(ca, cert, key string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if ca != "" {
		_, authorities, err := readCertificates(ca)
		if err != nil {
			return nil, &Error{CA, ca, err}
		}
		config.RootCAs = x509.NewCertPool()
		for _, authority := range authorities {
			config.RootCAs.AddCert(authority)
		}
	}
	if cert == "" && key == "" {
		return config, nil
	}
	certPEM, _, err := readCertificates(cert)
	if err != nil {
		return nil, &Error{Cert, cert, err}
	}
	keyPEM, err := readKey(key)
	if err != nil {
		return nil, &Error{Key, key, err}
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return nil, &Error{Key, key, fmt.Errorf("it is not the key of the first certificate in %s (%w)", cert, err)}
	}
	config.Certificates = []tls.Certificate{pair}
	return config, nil
}

func isPEM(text string) bool {
	return strings.Contains(text, "-----BEGIN") || strings.Contains(text, "\n")
}

func read(path string) (data []byte, err error) {
	switch {
	case path == "":
		return nil, errors.New("no file is named; a certificate and its key come together")
	case isPEM(path):
		return nil, errors.New("this must be the name of a file, not its content")
	}
	file, err := os.Open(path)
	if err == nil {
		defer file.Close()
		data, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, pathErr.Err
	}
	if len(data) > maxFileBytes {
		return nil, errors.New("it is too large for a PEM file")
	}
	return data, err
}

func readCertificates(path string) (data []byte, certificates []*x509.Certificate, err error) {
	if data, err = read(path); err != nil {
		return nil, nil, err
	}
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, nil, fmt.Errorf("certificate %d: %w", len(certificates)+1, err)
		}
		certificates = append(certificates, certificate)
	}
	if certificates == nil {
		return nil, nil, errors.New("it holds no certificate in PEM form (JKS, PKCS #12 and DER must be converted)")
	}
	return data, certificates, nil
}

func readKey(path string) ([]byte, error) {
	data, err := read(path)
	switch {
	case err != nil:
		return nil, err
	case bytes.Contains(data, []byte("BEGIN ENCRYPTED")) || bytes.Contains(data, []byte("Proc-Type: 4,ENCRYPTED")):
		return nil, errors.New("the key is encrypted; decrypt it with `openssl pkey`")
	case !bytes.Contains(data, []byte("PRIVATE KEY-----")):
		return nil, errors.New("it holds no private key in PEM form")
	}
	return data, nil
}
