package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
)

func (a *app) previewCommand() *cobra.Command {
	var path string
	var inputs []string
	preview := enrich.Preview{Inputs: map[string]io.Reader{}}
	cmd := &cobra.Command{
		Use:   "preview -c FILE [--input STREAM=FILE]...",
		Short: "Print the rows that records would give, and write nothing",
		Long: "Preview runs JSON Lines files, or else the newest records of each topic, through the pipeline.\n" +
			"Rows go to standard output and dead letters to standard error. It exits 1 if there was a dead letter.",
		Example: `  enrichd preview -c pipeline.yaml
  enrichd preview -c pipeline.yaml --input sale=sales.jsonl
  echo '{"product_id": 1, "qty": 3}' | enrichd preview -c pipeline.yaml --input sale=-`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			if preview.Newest < 1 {
				return usageError{errors.New("--newest must be at least 1")}
			}
			for _, input := range inputs {
				stream, name, ok := strings.Cut(input, "=")
				if !ok || preview.Inputs[stream] != nil {
					example := c.Streams[0].Name.Value + "=records.jsonl"
					return usageError{fmt.Errorf("--input %s: give STREAM=FILE once for each stream, such as %s", input, example)}
				}
				file := os.Stdin
				if name != "-" {
					if file, err = os.Open(name); err != nil {
						return usageError{fmt.Errorf("--input: %w", err)}
					}
					defer file.Close()
				}
				preview.Inputs[stream] = file
			}
			limitMemory(c.Memory)
			// Let a signal end the process: there is nothing to commit, and a read of standard input cannot be interrupted.
			signal.Reset()
			preview.Rows = cmd.OutOrStdout()
			preview.DeadLetters = a.screen
			dead, err := enrich.New(c, enrich.Options{Log: a.log}).Preview(cmd.Context(), preview)
			if err == nil && dead > 0 {
				return fmt.Errorf("dead letters: %d", dead)
			}
			return err
		},
	}
	configFlag(cmd, &path)
	cmd.Flags().StringArrayVar(&inputs, "input", nil, "STREAM=FILE: JSON Lines for a stream; - is standard input")
	cmd.Flags().IntVar(&preview.Newest, "newest", 20, "how many records to read from a topic")
	return cmd
}
