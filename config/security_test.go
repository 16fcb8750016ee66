package config

import "testing"

const secured = minimal + `kafka:
  tls: {ca: ca.pem, cert: me.pem, key: me.key}
  sasl: {mechanism: SCRAM-SHA-512, user: etl, password: " s3cret "}
  schema_registry: {url: "https://r:8081", user: reader, password: 007, tls: {ca: r.pem}}
`

// withKafka has its keys on line 4 from column 9.
func withKafka(keys string) string { return minimal + "kafka: {" + keys + "}" }

func TestSecurity(t *testing.T) {
	k := mustParse(t, secured).Kafka
	wantEqual(t, *k.TLS, TLS{at(5, 13, "ca.pem"), at(5, 27, "me.pem"), at(5, 40, "me.key")})
	wantEqual(t, *k.SASL, SASL{"scram-sha-512", "etl", " s3cret ", Position{"p.yaml", 6, 3}, nil})
	wantEqual(t, *k.SchemaRegistry, SchemaRegistry{
		URL:      at(7, 26, "https://r:8081"),
		User:     "reader",
		Password: "007",
		TLS:      &TLS{at(7, 83, "r.pem"), at(7, 73, ""), at(7, 73, "")},
	})

	none := at(4, 14, "")
	wantEqual(t, mustParse(t, withKafka("tls: True")).Kafka.TLS, &TLS{none, none, none})
	wantEqual(t, mustParse(t, withKafka("tls: '${UNSET_X:-false}'")).Kafka.TLS, nil)
}

func TestFaultsInSecurity(t *testing.T) {
	checkFaults(t, []faultCase{
		{"tls", withKafka("tls: yes"), `4:14: "tls" must be true or false`},
		{"cert alone", withKafka("tls: {cert: me.pem}"), `4:9: "cert" and "key" need each other`},
		{"key alone", withKafka("tls: {key: me.key}"), `4:9: "cert" and "key" need each other`},
		{"misspelt, so not alone", withKafka("tls: {cert: me.pem, kye: me.key}"),
			`4:29: unknown key "kye"; did you mean "key"?`},
		{"half a login", withKafka("sasl: {user: etl}"),
			`4:9: "sasl" needs the key "mechanism"` + "\n" +
				`4:9: "sasl" needs the key "password"`},
		{"mechanism", withKafka("sasl: {mechanism: gssapi, user: u, password: p}"),
			`4:27: "mechanism" must be plain, scram-sha-256, scram-sha-512, oauthbearer or aws-msk-iam`},
		{"empty password", withKafka("sasl: {mechanism: plain, user: u, password: ''}"), `4:53: "password" has no value`},
		{"no url", withKafka("schema_registry: {user: u}"), `4:9: "schema_registry" needs the key "url"`},
		{"url is not shown", withKafka("schema_registry: {url: 'u:s3cret@r:8081'}"),
			`4:32: "url" must be an http:// or https:// address`},
		{"slash in the password", withKafka("schema_registry: {url: 'https://u:/s3cret@r'}"),
			`4:32: "url" must have its login percent-encoded; or give it as "user" and "password"`},
		{"tls without https", withKafka("schema_registry: {url: 'http://r', tls: true}"),
			`4:44: "tls" needs an https:// address in "url"`},
		{"password alone", withKafka("schema_registry: {url: 'https://r', password: p}"), `4:45: "password" needs "user"`},
	})
}
