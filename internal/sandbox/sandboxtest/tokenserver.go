package sandboxtest

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"
	"time"
)

// The only client that a TokenServer knows.
const (
	OAuthClient = "etl"
	OAuthSecret = "s3cret+/ &="
)

// A TokenServer issues signed JSON Web Tokens by OAuth's client credentials grant. A token's subject is the client,
// and its audience is the scope that was asked for.
type TokenServer struct {
	TokenURL, KeysURL string
	Down              atomic.Bool  // requests for tokens get the status 503
	Issued            atomic.Int32 // counts the tokens

	life time.Duration
	key  *rsa.PrivateKey
}

type jsonObject = map[string]any

// NewTokenServer serves until the test ends. Its tokens expire after life, which must be whole seconds.
func NewTokenServer(t testing.TB, life time.Duration) *TokenServer {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	s := &TokenServer{life: life, key: key}
	mux := http.NewServeMux()
	mux.HandleFunc("POST /token", s.serveToken)
	mux.HandleFunc("GET /keys", s.serveKeys)
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	s.TokenURL = server.URL + "/token"
	s.KeysURL = server.URL + "/keys"
	return s
}

func (s *TokenServer) serveKeys(w http.ResponseWriter, _ *http.Request) {
	modulus := base64.RawURLEncoding.EncodeToString(s.key.N.Bytes())
	key := jsonObject{"kty": "RSA", "kid": "only", "use": "sig", "alg": "RS256", "n": modulus, "e": "AQAB"}
	replyJSON(w, http.StatusOK, jsonObject{"keys": []any{key}})
}

func (s *TokenServer) serveToken(w http.ResponseWriter, r *http.Request) {
	client, secret, _ := r.BasicAuth()
	switch {
	case s.Down.Load():
		replyJSON(w, http.StatusServiceUnavailable, jsonObject{})
	case client != OAuthClient || secret != url.QueryEscape(OAuthSecret):
		// Some servers do quote the secret.
		replyJSON(w, http.StatusUnauthorized, jsonObject{"error": "invalid_client", "error_description": secret})
	case r.PostFormValue("grant_type") != "client_credentials":
		replyJSON(w, http.StatusBadRequest, jsonObject{"error": "unsupported_grant_type"})
	default:
		token, err := s.sign(r.PostFormValue("scope"))
		if err != nil {
			replyJSON(w, http.StatusInternalServerError, jsonObject{})
			return
		}
		s.Issued.Add(1)
		replyJSON(w, http.StatusOK, jsonObject{"access_token": token, "expires_in": s.life.Seconds()})
	}
}

func (s *TokenServer) sign(audience string) (string, error) {
	now := time.Now()
	claims, err := json.Marshal(jsonObject{
		"iss": "sandbox",
		"sub": OAuthClient,
		"aud": audience,
		"jti": rand.Text(),
		"iat": now.Unix(),
		"exp": now.Add(s.life).Unix(),
	})
	if err != nil {
		return "", err
	}
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode([]byte(`{"alg":"RS256","kid":"only"}`)) + "." + encode(claims)
	digest := sha256.Sum256([]byte(signed))
	signature, err := rsa.SignPKCS1v15(nil, s.key, crypto.SHA256, digest[:])
	return signed + "." + encode(signature), err
}

func replyJSON(w http.ResponseWriter, status int, body jsonObject) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client notices a failure
}
