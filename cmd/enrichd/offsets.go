package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func (a *app) offsetsCommand() *cobra.Command {
	var path, to string
	var offset int64
	var offsets enrich.Offsets
	cmd := &cobra.Command{
		Use:   "offsets -c FILE [--to earliest|latest|TIME]",
		Short: "Print each partition's checkpoint, lag and time, or move the checkpoints",
		Long: "Offsets prints where the pipeline stands in each partition.\n" +
			"With --to it moves the checkpoints, without asking, and says what will be loaded again or skipped.\n" +
			"A move is refused while an instance runs.",
		Example: `  enrichd offsets -c pipeline.yaml
  enrichd offsets -c pipeline.yaml --to 2026-01-01T00:00:00Z --dry-run
  enrichd offsets -c pipeline.yaml --to earliest --expired
  enrichd offsets -c pipeline.yaml --topic sales --partition 3 --to-offset 1500`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			given := cmd.Flags().Changed
			if given("to") && given("to-offset") {
				return usageError{errors.New("give either --to or --to-offset")}
			}
			if given("topic") && offsets.Topic == "" { // an unset variable in a script must not choose all
				return usageError{errors.New("--topic is empty")}
			}
			if given("to") {
				offsets.To, err = config.ParseStart(to, c.Streams[0].Timezone)
				if err != nil {
					return usageError{fmt.Errorf("--to %w", err)}
				}
			}
			if given("to-offset") {
				offsets.ToOffset = &offset
			}
			return enrich.New(c, enrich.Options{Log: a.log}).Offsets(cmd.Context(), offsets, cmd.OutOrStdout())
		},
	}
	configFlag(cmd, &path)
	flags := cmd.Flags()
	flags.StringVar(&to, "to", "", "move to earliest, latest, a time, or a duration back such as 24h")
	flags.Int64Var(&offset, "to-offset", 0, "move one partition to this offset")
	flags.StringVar(&offsets.Topic, "topic", "", "only this topic")
	flags.Int32SliceVar(&offsets.Partitions, "partition", nil, "only these partitions")
	flags.BoolVar(&offsets.Expired, "expired", false, "only the partitions whose next records retention has deleted")
	flags.BoolVar(&offsets.DropWindows, "drop-windows", false, "delete the state of a stream join or dedupe")
	flags.BoolVar(&offsets.DryRun, "dry-run", false, "say what a move would do, and change nothing")
	return cmd
}
