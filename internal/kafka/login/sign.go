package login

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	sigv4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/twmb/franz-go/pkg/sasl"
)

const emptyBodySHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

// regionInHost finds the region in a name such as boot-x.c1.kafka-serverless.eu-west-1.amazonaws.com.
var regionInHost = regexp.MustCompile(`\.kafka(?:-[a-z]+)?\.([a-z]+(?:-[a-z]+)+-\d+)\.(?:vpce\.)?(?:amazonaws|api)\.`)

// Name implements sasl.Mechanism.
func (identity) Name() string { return "AWS_MSK_IAM" }

// Authenticate implements sasl.Mechanism. The only message is the query of a presigned request for the action
// kafka-cluster:Connect, as JSON with its keys in small letters.
//
// franz-go has this mechanism too, but cannot be given the region of an AWS profile.
func (id identity) Authenticate(ctx context.Context, address string) (sasl.Session, []byte, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, nil, err
	}
	// The broker's name comes first, since the tools may be set up for another region than the cluster's.
	region := cmp.Or(regionOf(host), id.region)
	if region == "" {
		return nil, nil, errors.New("its name holds no AWS region; set AWS_REGION, or a region in the AWS profile")
	}
	query := url.Values{"Action": {"kafka-cluster:Connect"}, "X-Amz-Expires": {"900"}}
	request := &http.Request{
		Method: http.MethodGet,
		URL:    &url.URL{Scheme: "kafka", Host: host, Path: "/", RawQuery: query.Encode()},
		Header: http.Header{},
	}
	signed, _, err := sigv4.NewSigner().PresignHTTP(
		ctx, id.keys, request, emptyBodySHA256, "kafka-cluster", region, time.Now())
	if err != nil {
		return nil, nil, err
	}
	_, signedQuery, _ := strings.Cut(signed, "?")
	if query, err = url.ParseQuery(signedQuery); err != nil {
		return nil, nil, err
	}
	fields := map[string]string{"version": "2020_10_22", "host": host, "user-agent": "enrichd"}
	for key := range query {
		fields[strings.ToLower(key)] = query.Get(key)
	}
	message, err := json.Marshal(fields)
	return iamSession{}, message, err
}

func regionOf(host string) string {
	match := regionInHost.FindStringSubmatch(strings.ToLower(host))
	if match == nil {
		return ""
	}
	return match[1]
}

type iamSession struct{}

// Challenge implements sasl.Session. A broker that accepts the login answers with the ID of the request.
func (iamSession) Challenge(reply []byte) (done bool, next []byte, err error) {
	if len(reply) == 0 {
		return false, nil, errors.New("the reply is empty")
	}
	return true, nil, nil
}
