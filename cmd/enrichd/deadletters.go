package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/internal/command/letters"
	"github.com/enrichd/enrichd/internal/data/deadletter"
	"github.com/enrichd/enrichd/internal/util/suggest"
)

// letterFlags are those that dead-letters shares with its subcommands.
type letterFlags struct {
	path   string
	choice letters.Choice
}

func (f *letterFlags) add(cmd *cobra.Command) {
	configFlag(cmd, &f.path)
	cmd.Flags().StringVar(&f.choice.Reason, "reason", "", "only those of this reason: "+strings.Join(reasonNames(), ", "))
	cmd.Flags().Int64SliceVar(&f.choice.IDs, "id", nil, "only those with these ids")
}

func reasonNames() (names []string) {
	for _, reason := range deadletter.Reasons {
		names = append(names, string(reason))
	}
	return names
}

// withLetters checks the flags, and calls use with the pipeline's dead letters.
func (a *app) withLetters(cmd *cobra.Command, f *letterFlags, use func(*letters.Box) error) error {
	known := reasonNames()
	if cmd.Flags().Changed("reason") && !slices.Contains(known, f.choice.Reason) {
		hint := suggest.Hint(f.choice.Reason, known)
		return usageError{fmt.Errorf("--reason must be one of %s%s", strings.Join(known, ", "), hint)}
	}
	if slices.ContainsFunc(f.choice.IDs, func(id int64) bool { return id < 1 }) {
		return usageError{errors.New("--id must be at least 1")}
	}
	c, err := config.Load(f.path)
	if err != nil {
		return err
	}
	box, err := letters.Open(cmd.Context(), c, cmd.OutOrStdout(), a.log)
	if err != nil {
		return err
	}
	defer box.Close()
	return use(box)
}

func (a *app) deadLettersCommand() *cobra.Command {
	var flags letterFlags
	var page letters.Page
	cmd := &cobra.Command{
		Use:   "dead-letters -c FILE",
		Short: "Count dead letters by cause and list them; replay or delete them",
		Long: "Dead-letters counts the pipeline's dead letters by cause, and lists the newest.\n" +
			"With --id it shows their messages.\n" +
			"It and its subcommands need only the warehouse, and work whether or not an instance runs.",
		Example: `  enrichd dead-letters -c pipeline.yaml
  enrichd dead-letters -c pipeline.yaml --reason no_match --limit 100
  enrichd dead-letters -c pipeline.yaml --id 17`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if page.Limit < 0 || page.Before < 0 {
				return usageError{errors.New("--limit and --before must not be negative")}
			}
			return a.withLetters(cmd, &flags, func(box *letters.Box) error {
				return box.List(cmd.Context(), flags.choice, page)
			})
		},
	}
	flags.add(cmd)
	cmd.Args = cobra.NoArgs // an argument is more likely a misspelled subcommand than a file
	cmd.Flags().IntVar(&page.Limit, "limit", 20, "how many to list")
	cmd.Flags().Int64Var(&page.Before, "before", 0, "list those before this id")
	cmd.AddCommand(
		a.changeLettersCommand("replay", "Run dead letters through the pipeline again", (*letters.Box).Replay),
		a.changeLettersCommand("delete", "Delete dead letters for good", (*letters.Box).Delete),
	)
	return cmd
}

func (a *app) changeLettersCommand(
	name, short string, change func(*letters.Box, context.Context, letters.Choice) error,
) *cobra.Command {
	var flags letterFlags
	var all bool
	cmd := &cobra.Command{
		Use:   name + " -c FILE --reason REASON | --id ID,... | --all",
		Short: short,
		Example: fmt.Sprintf(`  enrichd dead-letters %[1]s -c pipeline.yaml --reason no_match
  enrichd dead-letters %[1]s -c pipeline.yaml --id 17,18`, name),
		RunE: func(cmd *cobra.Command, _ []string) error {
			narrowed := cmd.Flags().Changed("reason") || len(flags.choice.IDs) > 0
			if narrowed == all {
				return usageError{fmt.Errorf("say which to %s: with --reason or --id, or else with --all", name)}
			}
			return a.withLetters(cmd, &flags, func(box *letters.Box) error {
				return change(box, cmd.Context(), flags.choice)
			})
		},
	}
	flags.add(cmd)
	cmd.Flags().BoolVar(&all, "all", false, "all dead letters of the pipeline")
	return cmd
}
