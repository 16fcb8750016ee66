package enrich_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

func TestABrokerThatDemandsACertificateAndALogin(t *testing.T) {
	w := &world{t: t, db: sandboxtest.Database(t)}
	w.query("create table facts (id int)")
	ca := sandboxtest.NewAuthority(t)
	stranger := sandboxtest.NewAuthority(t)
	client := ca.Issue(t, "client", time.Hour)
	cluster, err := kfake.NewCluster(
		kfake.SeedTopics(2, "sales"),
		kfake.TLS(ca.Issue(t, "127.0.0.1", time.Hour).Server(ca)),
		kfake.EnableSASL(),
		kfake.Superuser("SCRAM-SHA-512", "etl", "s3cret"),
	)
	w.must(err)
	t.Cleanup(cluster.Close)
	secure, err := tlsfiles.Load(ca.Cert, client.Cert, client.Key)
	w.must(err)
	producer := (&sandboxtest.Cluster{Addrs: cluster.ListenAddrs()}).Client(t, kgo.DefaultProduceTopic("sales"),
		kgo.DialTLSConfig(secure), kgo.SASL(scram.Auth{User: "etl", Pass: "s3cret"}.AsSha512Mechanism()))
	records := []*kgo.Record{
		{Partition: 0, Value: []byte(`{"id":1}`)},
		{Partition: 1, Value: []byte(`{"id":2}`)},
	}
	w.must(producer.ProduceSync(t.Context(), records...).FirstErr())

	t.Chdir(filepath.Dir(ca.Cert))
	files := fmt.Sprintf("tls:\n    ca: cert.pem\n    cert: %q\n    key: %q", client.Cert, client.Key)
	const login = "sasl: {mechanism: scram-sha-512, user: etl, password: s3cret}"
	pipeline := func(tls, sasl string) *enrich.Pipeline {
		c, err := config.Parse("conf/test.yaml", fmt.Appendf(nil, `kafka:
  brokers: %q
  %s
  %s
name: secured
postgres: {warehouse: %q}
admin: {listen: "127.0.0.1:0", token: ""}
streams: [{name: sale, topic: sales}]
output: {table: facts, columns: {id: sale.id}}
`, cluster.ListenAddrs()[0], sasl, tls, w.db))
		w.must(err)
		return enrich.New(c, enrich.Options{UntilEnd: true})
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()

	for _, c := range []struct{ tls, sasl, line, text string }{
		{"", login, "2", "set kafka.tls"},
		{files, "", "2", "set kafka.sasl"},
		{files, strings.Replace(login, "s3cret", "s3cret2", 1), "3", "password"},
		{"tls: true", login, "4", "not trusted"},
		{"tls: {ca: cert.pem}", login, "4", "demands a client certificate"},
		{strings.Replace(files, "cert.pem", "absent.pem", 1), login, "5", "kafka.tls.ca: absent.pem: "},
		{strings.Replace(files, "ca: cert.pem", fmt.Sprintf("ca: %q", stranger.Cert), 1), login, "5", "not trusted"},
		{strings.Replace(files, "key.pem", "cert.pem", 1), login, "7", "no private key"},
	} {
		_, checkErr := pipeline(c.tls, c.sasl).Check(ctx)
		for _, err := range []error{checkErr, pipeline(c.tls, c.sasl).Run(ctx)} {
			faults, _ := errors.AsType[config.Faults](err)
			message := fmt.Sprint(err)
			inLine := strings.HasPrefix(message, "conf/test.yaml:"+c.line+":")
			if len(faults) != 1 || !inLine || !strings.Contains(message, c.text) {
				t.Errorf("got %v, want a fault in line %s with %q", err, c.line, c.text)
			}
			if strings.Contains(message, "s3cret") {
				t.Errorf("the error holds the password: %v", err)
			}
		}
	}
	w.must(pipeline(files, login).Run(ctx))
	w.want("select id from facts order by id", "1;2")
}
