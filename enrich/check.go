package enrich

import (
	"context"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich/internal/check"
	"github.com/enrichd/enrichd/enrich/internal/plan"
)

// Check holds the pipeline against the live systems, and writes nothing. What would keep it from
// running is returned as config.Faults; what merely deserves a look is a warning.
func (p *Pipeline) Check(ctx context.Context) (warnings []config.Fault, err error) {
	if err := p.checkOrigin(); err != nil {
		return nil, err
	}
	sys, err := p.connect(needs{kafka: true, warehouse: true})
	if err != nil {
		return nil, err
	}
	defer disconnect(sys)
	found := check.Thoroughly(ctx, p.config, sys)
	if found.Faults != nil && found.Failure != nil {
		wholeFile := config.Position{File: found.Faults[0].Pos.File}
		found.Warn(wholeFile, "the check is not complete: %v", found.Failure)
	}
	return found.Warnings, found.Err()
}

// FollowSQL returns the SQL with which the master tables' owner enables `freshness.follow`. It may be run more than
// once. Only the master database is asked, and nothing is written. A mistake in the pipeline gives config.Faults.
func (p *Pipeline) FollowSQL(ctx context.Context) (string, error) {
	if err := p.checkOrigin(); err != nil {
		return "", err
	}
	var following []config.Lookup
	for _, l := range p.config.AllLookups() {
		if _, follows := plan.FollowMode(l); follows {
			following = append(following, l)
		}
	}
	if following == nil {
		return "-- No lookup has freshness.follow, so there is nothing to set up.\n", nil
	}
	sys, err := p.connect(needs{})
	if err != nil {
		return "", err
	}
	defer disconnect(sys)
	return check.FollowSQL(ctx, sys.Master, following)
}
