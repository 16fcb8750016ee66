package login

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
	"github.com/enrichd/enrichd/internal/sandbox/sandboxtest"
	"github.com/enrichd/enrichd/internal/util/tlsfiles"
)

func oauthAt(url string) *config.SASL {
	return &config.SASL{Mechanism: "oauthbearer", OAuth: &config.OAuth{
		TokenURL:     url + "?key=s3cret",
		ClientID:     sandboxtest.OAuthClient,
		ClientSecret: sandboxtest.OAuthSecret,
	}}
}

func serve(t *testing.T, answer func(*http.Request) (status int, body string)) *config.SASL {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, body := answer(r)
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Location", "/moved")
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}))
	t.Cleanup(server.Close)
	return oauthAt(server.URL)
}

func TestATokenIsSentWithTheExtensions(t *testing.T) {
	form := regexp.MustCompile("^n,,\x01auth=Bearer ey[\\w.-]+\x01identityPoolId=pool-1\x01logicalCluster=lkc-1\x01\x01$")
	broker := startBroker(t, "OAUTHBEARER", 0, func(message []byte) error {
		if !form.Match(message) {
			return errors.New("1 extensions are invalid")
		}
		return nil
	})
	settings := oauthAt(sandboxtest.NewTokenServer(t, time.Hour).TokenURL)
	settings.OAuth.Extensions = map[string]string{"logicalCluster": "s3cret"}
	wantError(t, ask(t, connect(broker, settings)), true, "kafka.sasl.extensions")
	settings.OAuth.Extensions = map[string]string{"logicalCluster": "lkc-1", "identityPoolId": "pool-1"}
	kafkatest.Must(t, ask(t, connect(broker, settings)))
}

func TestARevokedTokenIsReplaced(t *testing.T) {
	var revoked string
	broker := startBroker(t, "OAUTHBEARER", 0, func(message []byte) error {
		if revoked == "" {
			revoked = string(message)
		}
		if string(message) == revoked {
			return errors.New("invalid_token")
		}
		return nil
	})
	client := connect(broker, oauthAt(sandboxtest.NewTokenServer(t, time.Hour).TokenURL))
	kafkatest.Eventually(t, "a login succeeds", func() bool { return ask(t, client) == nil })
}

func TestErrorsOfTheTokenServer(t *testing.T) {
	broker := startBroker(t, "OAUTHBEARER", 0, func([]byte) error { return nil })
	for _, c := range []struct {
		status  int
		body    string
		refused bool
		text    string
	}{
		{401, `{"error": "invalid_client", "error_description": "s3cret"}`, true, "client_secret is wrong"},
		{400, `{"error": "invalid_scope"}`, true, "the scope is wrong"},
		{400, `{"error": "s3cret"}`, true, "status 400"},
		{404, `s3cret`, true, "status 404; see kafka.sasl.token_url"},
		{307, ``, true, "status 307"},
		{429, ``, false, "status 429"},
		{503, `s3cret`, false, "status 503"},
		{200, `<html>s3cret`, false, "without a token"},
	} {
		settings := serve(t, func(*http.Request) (int, string) { return c.status, c.body })
		wantError(t, ask(t, connect(broker, settings)), c.refused, c.text)
	}
	hangsUp := serve(t, func(*http.Request) (int, string) { panic(http.ErrAbortHandler) })
	wantError(t, ask(t, connect(broker, hangsUp)), false, "cannot be reached")
}

func TestTheSecretIsSentInTheWayThatTheServerTakes(t *testing.T) {
	var down atomic.Bool
	settings := serve(t, func(r *http.Request) (int, string) {
		switch {
		case r.PostFormValue("client_secret") != sandboxtest.OAuthSecret:
			return 401, ""
		case down.Load():
			return 503, ""
		}
		return 200, `{"access_token": "t"}`
	})
	o := newOAuth(settings.OAuth, nil, nil)
	for range 2 { // before and after the way is known
		down.Store(true)
		_, _, err := o.fetch(t.Context())
		wantError(t, err, false, "status 503")
		down.Store(false)
		_, _, err = o.fetch(t.Context())
		kafkatest.Must(t, err)
	}
}

func TestATokenMayStateItsOwnExpiry(t *testing.T) {
	claims := base64.RawURLEncoding.EncodeToString([]byte(`{"exp": 4000000000}`))
	settings := serve(t, func(*http.Request) (int, string) { return 200, `{"access_token": "h.` + claims + `.s"}` })
	_, expiry, err := newOAuth(settings.OAuth, nil, nil).fetch(t.Context())
	if err != nil || expiry.Unix() != 4000000000 {
		t.Errorf("got %v and %v", expiry, err)
	}
}

func TestATokenServerWithAnAuthorityOfItsOwn(t *testing.T) {
	ca := sandboxtest.NewAuthority(t)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "access_token=t")
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.TLS = ca.Issue(t, "127.0.0.1", time.Hour).Server(nil)
	server.StartTLS()
	t.Cleanup(server.Close)
	_, err := New(oauthAt(server.URL), nil, nil).Credentials.Mechanism(t.Context())
	wantError(t, err, true, "see kafka.sasl.tls")

	trusting, err := tlsfiles.Load(ca.Cert, "", "")
	kafkatest.Must(t, err)
	_, err = New(oauthAt(server.URL), trusting, nil).Credentials.Mechanism(t.Context())
	kafkatest.Must(t, err)
}
