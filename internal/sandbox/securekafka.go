package sandbox

import (
	"context"
	"fmt"
	"path/filepath"
)

// SecureKafka is one node of Apache Kafka that has, beside its open port, one for each kind of
// security. Those who log in with SASL may do only what ACLs allow them; the others may do anything.
type SecureKafka struct {
	*ApacheKafka
	TLS, MutualTLS, SASL, SASLOverTLS string // host:port
}

// Security is what a SecureKafka shows and accepts. SCRAM users are added through the open port.
type Security struct {
	CA, CertAndKey string // PEM files; a client's certificate must be for CN=client
	User, Password string // for PLAIN
}

// StartSecureKafka is like StartApacheKafka.
func StartSecureKafka(ctx context.Context, classpath string, s Security, settings ...string) (*SecureKafka, error) {
	all := []string{
		"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT," +
			"TLS:SSL,MUTUAL:SSL,LOGIN:SASL_PLAINTEXT,BOTH:SASL_SSL",
		"ssl.keystore.type=PEM", "ssl.keystore.location=" + filepath.ToSlash(s.CertAndKey),
		"ssl.truststore.type=PEM", "ssl.truststore.location=" + filepath.ToSlash(s.CA),
		"listener.name.mutual.ssl.client.auth=required",
		"listener.name.login.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512",
		"listener.name.both.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
		"authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		"super.users=User:ANONYMOUS;User:CN=client",
	}
	const modules = "org.apache.kafka.common.security."
	plain := fmt.Sprintf("%splain.PlainLoginModule required user_%s=%q;", modules, s.User, s.Password)
	const scram = modules + "scram.ScramLoginModule required;"
	for _, listener := range []string{"listener.name.login", "listener.name.both"} {
		all = append(all,
			listener+".plain.sasl.jaas.config="+plain,
			listener+".scram-sha-256.sasl.jaas.config="+scram,
			listener+".scram-sha-512.sasl.jaas.config="+scram)
	}
	layout := kafkaLayout{nodes: 1, listeners: []string{"TLS", "MUTUAL", "LOGIN", "BOTH"}}
	k, err := startApacheKafka(ctx, classpath, layout, append(all, settings...))
	if err != nil {
		return nil, err
	}
	return &SecureKafka{k, k.listeners["TLS"], k.listeners["MUTUAL"], k.listeners["LOGIN"], k.listeners["BOTH"]}, nil
}

// StartOAuthKafka is like StartSecureKafka, but has only the open port and SASL, which demands OAUTHBEARER. It takes
// JSON Web Tokens from the issuer "sandbox" for the audience "kafka", signed with a key at keysURL.
// The JVM must be allowed to read that URL, by the system property org.apache.kafka.sasl.oauthbearer.allowed.urls.
func StartOAuthKafka(ctx context.Context, classpath, keysURL string, settings ...string) (*SecureKafka, error) {
	const (
		listener = "listener.name.login."
		classes  = "org.apache.kafka.common.security.oauthbearer."
	)
	all := []string{
		"listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,LOGIN:SASL_PLAINTEXT",
		listener + "sasl.enabled.mechanisms=OAUTHBEARER",
		listener + "oauthbearer.sasl.jaas.config=" + classes + "OAuthBearerLoginModule required;",
		listener + "oauthbearer.sasl.server.callback.handler.class=" + classes + "OAuthBearerValidatorCallbackHandler",
		"sasl.oauthbearer.jwks.endpoint.url=" + keysURL,
		"sasl.oauthbearer.expected.audience=kafka",
		"sasl.oauthbearer.expected.issuer=sandbox",
		"sasl.oauthbearer.clock.skew.seconds=0",
		"authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
		"super.users=User:ANONYMOUS",
	}
	k, err := startApacheKafka(ctx, classpath, kafkaLayout{nodes: 1, listeners: []string{"LOGIN"}},
		append(all, settings...))
	if err != nil {
		return nil, err
	}
	return &SecureKafka{ApacheKafka: k, SASL: k.listeners["LOGIN"]}, nil
}
