package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func (a *app) followSQLCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "follow-sql -c FILE",
		Short: "Print the SQL that enables freshness.follow",
		Long: "Follow-sql prints the triggers and publications that the lookups need, " +
			"for the owner of the master tables to run.\n" +
			"It reads the master database's catalogue, needs no broker, and writes nothing.",
		Example: `  enrichd follow-sql -c pipeline.yaml | psql -v ON_ERROR_STOP=1 "$OWNER_URL"`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			sql, err := enrich.New(c, enrich.Options{Log: a.log}).FollowSQL(cmd.Context())
			if err == nil {
				_, err = fmt.Fprint(cmd.OutOrStdout(), sql)
			}
			return err
		},
	}
	configFlag(cmd, &path)
	return cmd
}
