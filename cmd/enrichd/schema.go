package main

import (
	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/internal/command/fileschema"
)

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of the pipeline file",
		Long: "Schema prints a JSON Schema, with which an editor completes and explains the keys of a pipeline file.\n" +
			"Most editors take it from this first line: # yaml-language-server: $schema=pipeline.schema.json",
		Example: "  enrichd schema > pipeline.schema.json",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return fileschema.Write(cmd.OutOrStdout()) },
	}
}
