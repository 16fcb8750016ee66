package login

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/processcreds"
	"github.com/aws/smithy-go/logging"
	"github.com/twmb/franz-go/pkg/sasl"
)

// iamLogin is the SASL mechanism of Amazon MSK, with the credentials that the AWS tools would use.
type iamLogin struct {
	identities *cache[identity]
}

// An identity is what the AWS tools are set up with.
type identity struct {
	keys   aws.Credentials
	region string // may be empty
}

func newIAM(log *slog.Logger) *iamLogin {
	return &iamLogin{newCache("the source of AWS credentials", log, loadIdentity)}
}

// loadIdentity reads the settings anew each time, since tools rewrite the shared files with fresh keys.
func loadIdentity(ctx context.Context) (identity, time.Time, error) {
	settings, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithLogger(logging.Nop{}))
	if err != nil {
		return identity{}, time.Time{}, refusal("the AWS settings are not valid: %w", err)
	}
	keys, err := settings.Credentials.Retrieve(ctx)
	if _, ok := errors.AsType[*processcreds.ProviderError](err); ok {
		err = errors.New("credential_process has failed, or its output is not valid") // the SDK quotes that output
	}
	if err != nil {
		return identity{}, time.Time{}, fmt.Errorf("the environment, the AWS profile and the role give none: %w", err)
	}
	var expiry time.Time
	if keys.CanExpire {
		expiry = keys.Expires
	}
	return identity{keys, settings.Region}, expiry, nil
}

// Mechanism implements conn.Credentials.
func (i *iamLogin) Mechanism(ctx context.Context) (sasl.Mechanism, error) {
	id, err := i.identities.get(ctx)
	if err != nil {
		return nil, fmt.Errorf("getting AWS credentials: %w", err)
	}
	return id, nil
}

// Refused implements conn.Credentials. MSK fails a login in the same way when it is overloaded.
func (i *iamLogin) Refused(words string) error {
	switch {
	case strings.Contains(words, "Too many connects"):
		return errors.New("it refuses the login for now: too many connects")
	case strings.Contains(words, "Internal error"):
		return errors.New("it refuses the login for now: internal error")
	case strings.Contains(words, "Signature expired") || strings.Contains(words, "Signature not yet current"):
		return refusal("it refuses the time of the AWS signature; this machine's clock is wrong")
	}
	i.identities.suspect()
	return refusal("it refuses the AWS credentials; " +
		"they are wrong, the region is, or no IAM policy allows kafka-cluster:Connect on this cluster")
}
