package expr

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"github.com/expr-lang/expr/ast"

	"github.com/enrichd/enrichd/internal/data/value"
)

// bytesOf returns binary data as it is, and the text of any other value.
func bytesOf(v val) []byte {
	if v.Kind() == value.Bytes {
		return []byte(v.Str())
	}
	return []byte(v.Text())
}

func hexOf(sum []byte) val { return value.OfString(hex.EncodeToString(sum)) }

func md5Hex(v []val) (val, error) {
	sum := md5.Sum(bytesOf(v[0]))
	return hexOf(sum[:]), nil
}

func sha256Hex(v []val) (val, error) {
	sum := sha256.Sum256(bytesOf(v[0]))
	return hexOf(sum[:]), nil
}

func (c *compiler) hmacSha256(args []ast.Node) eval {
	if secret, ok := args[1].(*ast.StringNode); ok && secret.Value == "" {
		c.warn("the secret of hmacSha256 is empty, so anyone can compute its values")
	}
	return apply(c.texts(args), unlessNull(func(v []val) (val, error) {
		mac := hmac.New(sha256.New, bytesOf(v[1]))
		mac.Write(bytesOf(v[0]))
		return hexOf(mac.Sum(nil)), nil
	}))
}

// namespaces are those of RFC 4122.
var namespaces = map[string]string{
	"dns":  "6ba7b810-9dad-11d1-80b4-00c04fd430c8",
	"url":  "6ba7b811-9dad-11d1-80b4-00c04fd430c8",
	"oid":  "6ba7b812-9dad-11d1-80b4-00c04fd430c8",
	"x500": "6ba7b814-9dad-11d1-80b4-00c04fd430c8",
}

const uuidDigits = `(?:[[:xdigit:]]{4}-?){7}[[:xdigit:]]{4}`

var uuidSpelling = regexp.MustCompile(`^(?:` + uuidDigits + `|\{` + uuidDigits + `\})$`)

func parseNamespace(text string) ([]byte, error) {
	if id, ok := namespaces[strings.ToLower(text)]; ok {
		text = id
	}
	if !uuidSpelling.MatchString(text) {
		return nil, fmt.Errorf(`%v is not a namespace: a UUID, "dns", "url", "oid" or "x500"`, value.OfString(text))
	}
	return hex.DecodeString(strings.ReplaceAll(strings.Trim(text, "{}"), "-", ""))
}

func (c *compiler) uuid5(args []ast.Node) eval {
	namespaces := prepare(c, args[0], parseNamespace)
	return apply(c.texts(args), unlessNull(func(v []val) (val, error) {
		namespace, err := namespaces.of(v[0])
		if err != nil {
			return val{}, err
		}
		hash := sha1.New()
		hash.Write(namespace)
		hash.Write(bytesOf(v[1]))
		id := hash.Sum(nil)
		id[6] = id[6]&0x0f | 0x50 // the version
		id[8] = id[8]&0x3f | 0x80 // the variant
		h := hex.EncodeToString(id[:16])
		return value.OfString(h[:8] + "-" + h[8:12] + "-" + h[12:16] + "-" + h[16:20] + "-" + h[20:]), nil
	}))
}
