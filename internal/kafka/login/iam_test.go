package login

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/twmb/franz-go/pkg/kmsg"
	franzaws "github.com/twmb/franz-go/pkg/sasl/aws"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/kafka/conn"
	"github.com/enrichd/enrichd/internal/kafka/internal/kafkatest"
)

const (
	accessKey    = "AKIDEXAMPLE"
	secretKey    = "s3cret/key"
	sessionToken = "s3cret+token/="
)

var iam = &config.SASL{Mechanism: "aws-msk-iam"}

// setUpAWS hides this machine's settings and its instance metadata. It gives the AWS tools a file of settings, whose
// path it returns, and variables.
func setUpAWS(t *testing.T, file string, variables ...string) string {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	dir := t.TempDir()
	path := filepath.Join(dir, "config")
	kafkatest.Must(t, os.WriteFile(path, []byte(file), 0o600))
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	t.Setenv("AWS_CONFIG_FILE", path)
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", filepath.Join(dir, "absent"))
	for _, variable := range variables {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	return path
}

func profile(header, secret string) string {
	return fmt.Sprintf("[%s]\nregion = eu-west-1\naws_access_key_id = %s\naws_secret_access_key = %s\n",
		header, accessKey, secret)
}

// verify computes Signature Version 4 without the SDK, from what a broker knows and the time in the message.
func verify(message []byte, host, region, token string) error {
	var got map[string]string
	if err := json.Unmarshal(message, &got); err != nil {
		return err
	}
	stamp := got["x-amz-date"]
	if at, err := time.Parse("20060102T150405Z", stamp); err != nil || time.Since(at).Abs() > time.Minute {
		return errors.New("Signature expired")
	}
	scope := stamp[:8] + "/" + region + "/kafka-cluster/aws4_request"
	query := map[string]string{
		"Action":              "kafka-cluster:Connect",
		"X-Amz-Algorithm":     "AWS4-HMAC-SHA256",
		"X-Amz-Credential":    accessKey + "/" + scope,
		"X-Amz-Date":          stamp,
		"X-Amz-Expires":       "900",
		"X-Amz-SignedHeaders": "host",
	}
	if token != "" {
		query["X-Amz-Security-Token"] = token
	}
	want := map[string]string{"version": "2020_10_22", "host": host, "user-agent": got["user-agent"]}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(query)) {
		pairs = append(pairs, key+"="+url.QueryEscape(query[key]))
		want[strings.ToLower(key)] = query[key]
	}
	request := fmt.Appendf(nil, "GET\n/\n%s\nhost:%s\n\nhost\n%x", strings.Join(pairs, "&"), host, sha256.Sum256(nil))
	toSign := fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sha256.Sum256(request))
	key := []byte("AWS4" + secretKey)
	for _, part := range append(strings.Split(scope, "/"), toSign) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(part))
		key = mac.Sum(nil)
	}
	want["x-amz-signature"] = hex.EncodeToString(key)
	if !maps.Equal(got, want) {
		return errors.New("Access denied")
	}
	return nil
}

func startMSK(t *testing.T, token string) *kafkatest.World {
	return startBroker(t, "AWS_MSK_IAM", 0, func(message []byte) error {
		return verify(message, "127.0.0.1", "eu-west-1", token)
	})
}

// franz-go's own mechanism is in use with MSK, so it shows that verify expects what MSK does. Nothing is sent.
func TestTheRegionIsThatOfTheBroker(t *testing.T) {
	ours := identity{aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey, SessionToken: sessionToken}, "x"}
	theirs := franzaws.Auth{AccessKey: accessKey, SecretKey: secretKey, SessionToken: sessionToken}
	for host, region := range map[string]string{
		"boot-x.c1.kafka-serverless.eu-west-1.amazonaws.com": "eu-west-1",
		"b-1.my-db-1.x.c2.kafka.us-gov-west-1.amazonaws.com": "us-gov-west-1",
		"b-1.sales.x.c2.kafka.cn-north-1.amazonaws.com.cn":   "cn-north-1",
	} {
		_, message, err := ours.Authenticate(t.Context(), host+":9098")
		kafkatest.Must(t, errors.Join(err, verify(message, host, region, sessionToken)))
		_, message, err = theirs.AsManagedStreamingIAMMechanism().Authenticate(t.Context(), host+":9098")
		kafkatest.Must(t, errors.Join(err, verify(message, host, region, sessionToken)))
	}
}

func TestAWSCredentialsFromTheEnvironment(t *testing.T) {
	broker := startMSK(t, sessionToken)
	setUpAWS(t, "", "AWS_ACCESS_KEY_ID="+accessKey, "AWS_SECRET_ACCESS_KEY="+secretKey, "AWS_SESSION_TOKEN="+sessionToken)
	wantError(t, ask(t, connect(broker, iam)), true, "set AWS_REGION")
	t.Setenv("AWS_REGION", "us-east-1")
	wantError(t, ask(t, connect(broker, iam)), true, "it refuses the AWS credentials")
	t.Setenv("AWS_REGION", "eu-west-1")
	kafkatest.Must(t, ask(t, connect(broker, iam)))
}

func TestAWSCredentialsFromAProfileThatIsRewritten(t *testing.T) {
	path := setUpAWS(t, profile("profile etl", "s3cret of yesterday"), "AWS_PROFILE=etl")
	login := New(iam, nil, nil)
	_, err := login.Credentials.Mechanism(t.Context())
	kafkatest.Must(t, err)
	kafkatest.Must(t, os.WriteFile(path, []byte(profile("profile etl", secretKey)), 0o600))
	client := kafkatest.New(t, conn.Config{Brokers: startMSK(t, "").Addrs, SASL: login}).Conn
	kafkatest.Eventually(t, "the file is read again", func() bool { return ask(t, client) == nil })
}

func TestMissingAWSCredentials(t *testing.T) {
	broker := startMSK(t, "")
	setUpAWS(t, "")
	wantError(t, ask(t, connect(broker, iam)), false, "getting AWS credentials")
	setUpAWS(t, "", "AWS_PROFILE=absent")
	wantError(t, ask(t, connect(broker, iam)), true, "the AWS settings are not valid")
	setUpAWS(t, "[default]\ncredential_process = echo s3cret\n")
	wantError(t, ask(t, connect(broker, iam)), false, "credential_process has failed")
}

func TestABusyMSKIsNoRefusal(t *testing.T) {
	setUpAWS(t, profile("default", secretKey))
	broker := startBroker(t, "AWS_MSK_IAM", 0, func([]byte) error { return errors.New("[1]: Too many connects") })
	wantError(t, ask(t, connect(broker, iam)), false, "too many connects")
}

func TestARefusedRenewalFailsNoRequest(t *testing.T) {
	setUpAWS(t, profile("default", secretKey))
	var fresh atomic.Int32 // greetings that no login has followed yet; a new connection has one or more
	var refusals atomic.Int32
	broker := startBroker(t, "AWS_MSK_IAM", 20*time.Millisecond, func([]byte) error {
		if fresh.Load() > 0 {
			fresh.Add(-1)
			return nil
		}
		refusals.Add(1)
		return errors.New("Cannot change principals during re-authentication")
	})
	broker.Fake.ControlKey(kmsg.ApiVersions.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		broker.Fake.KeepControl()
		fresh.Add(1)
		return nil, nil, false
	})
	client := connect(broker, iam)
	kafkatest.Eventually(t, "renewals are refused", func() bool {
		kafkatest.Must(t, ask(t, client))
		return refusals.Load() >= 3
	})
}
