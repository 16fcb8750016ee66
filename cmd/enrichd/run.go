package main

import (
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/api/listen"
)

func (a *app) runCommand() *cobra.Command {
	var path, addr string
	var options enrich.Options
	cmd := &cobra.Command{
		Use:   "run -c FILE",
		Short: "Run a pipeline",
		Long:  "Run checks the pipeline and runs it until SIGTERM or Ctrl-C, when it commits what is in flight.",
		Example: `  enrichd run -c pipeline.yaml
  enrichd run -c pipeline.yaml --until-end --listen none`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := config.Load(path)
			if err != nil {
				return err
			}
			if addr != "" {
				if err := listen.Check(addr, c.Admin.Token); err != nil {
					return usageError{fmt.Errorf("--listen: %w", err)}
				}
				c.Admin.Listen.Value = addr
			}
			limitMemory(c.Memory)
			releaseStartupPages()
			options.Log = a.log
			pipeline := enrich.New(c, options)
			if options.UntilEnd {
				stop := a.screen.showProgress(pipeline, func(line string) { a.log.Info(line) })
				defer stop()
			}
			if err := pipeline.Run(cmd.Context()); err != nil {
				return err
			}
			p := pipeline.Progress()
			a.log.Info("stopped", "records", p.Records, "rows", p.Rows, "dead_letters", p.DeadLetters)
			return nil
		},
	}
	configFlag(cmd, &path)
	cmd.Flags().BoolVar(&options.UntilEnd, "until-end", false, "read to the end offsets seen at start, commit and exit")
	cmd.Flags().StringVar(&addr, "listen", "", "the HTTP address, or none (default: admin.listen)")
	cmd.Flags().BoolVar(&options.Pprof, "pprof", false, "serve Go's profiler under /debug/pprof")
	return cmd
}

// limitMemory keeps the resident size under 1.5 × memory + 64 MiB, of which the binary's own pages take up to 40 MiB.
// Below that limit the collector need run only rarely. GOMEMLIMIT and GOGC overrule both.
func limitMemory(memory int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memory*3/2 + 24<<20)
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400)
	}
}
