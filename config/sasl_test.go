package config

import "testing"

// withOAuth has its further keys on line 4 from column 74.
func withOAuth(keys string) string {
	return withKafka("sasl: {mechanism: OAUTHBEARER, client_id: etl, client_secret: s, " + keys + "}")
}

func TestLoginsWithoutAPassword(t *testing.T) {
	file := withOAuth("token_url: 'https://t/token', scope: a b, extensions: {logicalCluster: lkc-1}")
	wantEqual(t, mustParse(t, file).Kafka.SASL.OAuth, &OAuth{
		TokenURL:     "https://t/token",
		ClientID:     "etl",
		ClientSecret: "s",
		Scope:        "a b",
		Extensions:   map[string]string{"logicalCluster": "lkc-1"},
	})
	for _, spelling := range []string{"aws-msk-iam", "AWS_MSK_IAM"} {
		wantEqual(t, mustParse(t, withKafka("sasl: {mechanism: "+spelling+"}")).Kafka.SASL.Mechanism, "aws-msk-iam")
	}
}

func TestFaultsInLoginsWithoutAPassword(t *testing.T) {
	const address = "token_url: 'http://t', "
	checkFaults(t, []faultCase{
		{"no address", withOAuth("scope: a"), `4:9: "sasl" needs the key "token_url"`},
		{"no scheme", withOAuth("token_url: t/token"), `4:85: "token_url" must be an http:// or https:// address`},
		{"login in the address", withOAuth("token_url: 'https://u:s3cret@t'"),
			`4:85: "token_url" must not hold a login; give that as "client_id" and "client_secret"`},
		{"tls without https", withOAuth(address + "tls: true"), `4:97: "tls" needs an https:// address in "token_url"`},
		{"password", withOAuth(address + "password: p"), `4:97: "password" does not go with the mechanism oauthbearer`},
		{"reserved extension", withOAuth(address + "extensions: {auth: x}"),
			`4:110: the name of an extension must have only letters, and must not be "auth"`},
		{"separator in an extension", withOAuth(address + `extensions: {pool: "a\x01b"}`),
			`4:116: "pool" must have only printable ASCII characters`},
		{"user for AWS", withKafka("sasl: {mechanism: aws-msk-iam, user: u}"),
			`4:40: "user" does not go with the mechanism aws-msk-iam`},
		{"scope for a password", withKafka("sasl: {mechanism: plain, user: u, password: p, scope: a}"),
			`4:56: "scope" does not go with the mechanism plain`},
	})
}
