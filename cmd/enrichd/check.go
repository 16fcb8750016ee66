package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func (a *app) checkCommand() *cobra.Command {
	var path string
	var offline bool
	cmd := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Check a pipeline file, and then its topics and tables",
		Long:  "Check reports all faults of the file, and then holds it against the live systems. It writes nothing.",
		Example: `  enrichd check -c pipeline.yaml
  enrichd check -c pipeline.yaml --offline`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			if !offline {
				warnings, err := enrich.New(c, enrich.Options{Log: a.log}).Check(cmd.Context())
				for _, w := range warnings {
					a.report(slog.LevelWarn, fmt.Sprintf("%v: warning: %s", w.Pos, w.Message))
				}
				if err != nil {
					return err
				}
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: ok\n", path)
			return nil
		},
	}
	configFlag(cmd, &path)
	cmd.Flags().BoolVar(&offline, "offline", false, "check only the file")
	return cmd
}
