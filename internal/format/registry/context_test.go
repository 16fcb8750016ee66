package registry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/enrichd/enrichd/internal/sandbox"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
)

func guidOf(s sandbox.Schema) ID { return ID{guid: s.GUID(), isGUID: true} }

// texts returns those of a schema and its references, or why there are none.
func texts(t *testing.T, c *Client, subject string, id ID) string {
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	s, err := c.Schema(ctx, subject, id)
	if err != nil {
		return err.Error()
	}
	all := s.Text
	for _, r := range s.References {
		all += ", " + r.Text
	}
	return all
}

func TestReferencesResolveInTheContextOfTheirSchema(t *testing.T) {
	server := sandboxtest.Registry(t, "", "")
	shared := sandbox.SchemaReference{Name: "tax", Subject: ":.law:shop/tax", Version: 1}
	sale := sandbox.Schema{Text: "sale", References: append(refer("address"), shared)}
	for _, home := range []string{"", ":.eu:"} {
		server.Register(home+"shop/city", sandbox.Schema{Text: home + "city"})
		server.Register(home+"shop/address", sandbox.Schema{Text: home + "address", References: refer("city")})
	}
	server.Register(":.law:shop/city", sandbox.Schema{Text: "court"})
	server.Register(":.law:shop/tax", sandbox.Schema{Text: "tax", References: refer("city")})
	server.Register("old-value", sale)
	server.Register(":.eu:sales-value", sale)
	c := clientOf(t, Config{URL: server.URL()})
	for _, id := range []ID{Number(3), guidOf(sale)} {
		for subject, want := range map[string]string{
			"sales-value": "sale, :.eu:city, :.eu:address, court, tax",
			"old-value":   "sale, city, address, court, tax",
			"other-value": "sale, city, address, court, tax",
		} {
			if got := texts(t, c, subject, id); got != want {
				t.Errorf("%s, %v: got %s, want %s", subject, id, got, want)
			}
		}
	}
}

// scripted is a registry with a reply for each path and query. One that is a number is an error's code.
func scripted(t *testing.T, replies map[string]string) *Client {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, q *http.Request) {
		reply, ok := replies[q.URL.RequestURI()]
		if !ok {
			reply = "404"
		}
		if status, err := strconv.Atoi(reply[:min(3, len(reply))]); err == nil {
			w.WriteHeader(status)
			reply = `{"error_code": ` + reply + `}`
		}
		fmt.Fprint(w, reply)
	}))
	t.Cleanup(server.Close)
	return clientOf(t, Config{URL: server.URL})
}

const (
	byID       = "/schemas/ids/1?subject=sales-value"
	versionsOf = "/schemas/ids/1/versions?deleted=true&subject=sales-value"
	referring  = `{"schema": "sale", "references": [{"name": "a", "subject": "a", "version": 1}]}`
)

func TestARegistryWhoseReplyNamesNoSubject(t *testing.T) {
	for versions, want := range map[string]string{
		`[{"subject": ":.eu:sales-value", "version": 1}]`: "sale, European",
		`[{"subject": "sales-value", "version": 1}]`:      "sale, default",
		`[]`:  "sale, default",
		`{}`:  "sale, default",
		"404": "sale, default",
		"403": "sale, default",
		"501": "sale, default",
	} {
		c := scripted(t, map[string]string{
			byID:                                  referring,
			versionsOf:                            versions,
			"/subjects/a/versions/1?deleted=true": `{"schema": "default"}`,
			"/subjects/:.eu:a/versions/1?deleted=true": `{"schema": "European"}`,
		})
		if got := texts(t, c, "sales-value", Number(1)); got != want {
			t.Errorf("%s: got %s, want %s", versions, got, want)
		}
	}
}

func TestARegistryThatRefusesTheSubjectIsAskedWithout(t *testing.T) {
	for _, code := range []string{"40401", "40403", "400", "40301", "422"} {
		c := scripted(t, map[string]string{
			byID:                                  code,
			"/schemas/ids/1":                      referring,
			"/subjects/a/versions/1?deleted=true": `{"schema": "A"}`,
		})
		if got := texts(t, c, "sales-value", Number(1)); got != "sale, A" {
			t.Errorf("%s: got %s", code, got)
		}
	}
}

func TestAnOutageDoesNotLeadToTheDefaultContext(t *testing.T) {
	for _, failing := range []string{byID, versionsOf} {
		var failed atomic.Bool
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, q *http.Request) {
			uri := q.URL.RequestURI()
			switch {
			case uri == failing && !failed.Swap(true):
				w.WriteHeader(http.StatusServiceUnavailable)
			case uri == byID:
				fmt.Fprint(w, referring)
			case uri == versionsOf:
				fmt.Fprint(w, `[{"subject": ":.eu:sales-value"}]`)
			default:
				fmt.Fprintf(w, `{"schema": %q}`, q.URL.Path)
			}
		}))
		got := texts(t, clientOf(t, Config{URL: server.URL}), "sales-value", Number(1))
		if got != "sale, /subjects/:.eu:a/versions/1" || !failed.Load() {
			t.Errorf("%s: got %s", failing, got)
		}
		server.Close()
	}
}

func TestAGUIDThatTheRegistryCannotFind(t *testing.T) {
	id := ID{guid: [16]byte{0: 0xab, 15: 1}, isGUID: true}
	const spelt = "ab000000-0000-0000-0000-000000000001"
	knowing := clientOf(t, Config{URL: sandboxtest.Registry(t, "", "").URL()})
	if got := texts(t, knowing, "s", id); got != "the registry has no schema with the GUID "+spelt {
		t.Error(got)
	}
	older := scripted(t, map[string]string{"/schemas/types": `["AVRO"]`})
	if got := texts(t, older, "s", id); got != "the registry cannot look up a schema by its GUID, "+spelt {
		t.Error(got)
	}
	_, err := scripted(t, nil).fetch(t.Context(), query{"s", id})
	if _, unusable := errors.AsType[*Unusable](err); unusable || err == nil {
		t.Errorf("a proxy's 404 gives %v", err)
	}
}

func TestRulesThatMakeMessagesUnreadable(t *testing.T) {
	const pii = `"ruleSet": {"domainRules": [{"name": "r", "type": "ENCRYPT", "tags": ["PII"]}]}`
	const reference = `"references": [{"subject": "a", "version": 1}], `
	for doc, want := range map[string]string{
		`"schema": "PII", ` + pii:      `its rule "r" encrypts fields`,
		`"schema": "CgNQSUk=", ` + pii: "encrypts fields", // a descriptor that holds PII
		`"schema": "S", ` + pii:        "<nil>",
		`"schema": "S", "metadata": {"tags": {"S.name": ["PII"]}}, ` + pii: "encrypts fields",
		`"schema": "S", ` + reference + pii:                                "encrypts fields",
		`"schema": "S", "schemaType": "JSON", ` + reference + pii:          "encrypts fields",

		`"schema": "S", "ruleSet": {"domainRules": [{"type": "ENCRYPT"}]}`:                   "encrypts fields",
		`"schema": "S", "ruleSet": {"domainRules": [{"type": "ENCRYPT", "disabled": true}]}`: "<nil>",
		`"schema": "S", "ruleSet": {"domainRules": [{"type": "CEL"}]}`:                       "<nil>",
		`"schema": "S", "ruleSet": {"encodingRules": [{"type": "ENCRYPT_PAYLOAD"}]}`:         "encrypts the payload",
		`"schema": "S", "ruleSet": {"encodingRules": [{"type": "ZIP"}]}`:                     "encodes the payload",
		`"schema": "S", "ruleSet": null, "metadata": null`:                                   "<nil>",
	} {
		c := scripted(t, map[string]string{
			byID:                                  "{" + doc + "}",
			"/subjects/a/versions/1?deleted=true": `{"schema": "PII"}`,
		})
		s, err := c.fetch(t.Context(), query{"sales-value", Number(1)})
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(s.Unreadable); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", doc, got, want)
		}
	}
}
