package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/enrichd/enrichd/config"
	"github.com/enrichd/enrichd/enrich"
	"github.com/enrichd/enrichd/internal/command/demo"
)

func (a *app) demoCommand() *cobra.Command {
	var records int64
	var example string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Enrich live streams, with no server to set up",
		Long: "Demo starts an embedded broker and a throwaway PostgreSQL, " +
			"feeds a shop's streams and runs a real pipeline.\n" +
			"The example sales looks up products; orders joins orders, payments and parcels with each other.\n" +
			"With --records it stops there, and exits 0 only if the warehouse equals the SQL join.",
		Example: `  enrichd demo
  enrichd demo --example orders
  enrichd demo --records 1000000`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("records") && records < 1 {
				return usageError{errors.New("--records must be at least 1")}
			}
			if example != demo.Sales && example != demo.Orders {
				return usageError{fmt.Errorf("--example must be %s or %s", demo.Sales, demo.Orders)}
			}
			a.logLevel.Set(slog.LevelWarn)
			err := a.runDemo(cmd.Context(), cmd.OutOrStdout(), example, records)
			if cmd.Context().Err() != nil && records == 0 {
				return nil // Ctrl-C is the usual end of an endless demo
			}
			return err
		},
	}
	cmd.Flags().Int64Var(&records, "records", 0, "stop after this many records, and compare with the SQL join")
	cmd.Flags().StringVar(&example, "example", demo.Sales, "sales or orders")
	examples := cobra.FixedCompletions([]string{demo.Sales, demo.Orders}, cobra.ShellCompDirectiveNoFileComp)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("example", examples))
	return cmd
}

func (a *app) runDemo(ctx context.Context, out io.Writer, example string, records int64) (err error) {
	fmt.Fprintln(out, "Starting a throwaway PostgreSQL and a Kafka broker...")
	d, err := demo.Start(ctx, example)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	c, err := config.Parse("demo.yaml", d.PipelineFile())
	if err != nil {
		return err
	}
	if !canListen(c.Admin.Listen.Value) {
		c.Admin.Listen.Value = "127.0.0.1:0"
	}
	pipeline := enrich.New(c, enrich.Options{
		Log:       a.log,
		UntilEnd:  records > 0,
		Listening: func(addr string) { fmt.Fprintf(out, "\nDashboard: http://%s/\n\n%s\n", addr, d.Hints()) },
	})
	if records > 0 {
		if err := d.Feed(ctx, records); err != nil {
			return err
		}
	}
	stop := a.screen.showProgress(pipeline, func(line string) { fmt.Fprintln(out, line) })
	g, running := errgroup.WithContext(ctx)
	g.Go(func() error { return pipeline.Run(running) })
	if records == 0 {
		g.Go(func() error { return d.Feed(running, 0) })
	}
	err = g.Wait()
	stop()
	if err != nil || records == 0 {
		return err
	}
	summary, err := d.Verify(ctx)
	if err == nil {
		fmt.Fprintln(out, summary)
	}
	return err
}

func canListen(addr string) bool {
	listener, err := net.Listen("tcp", addr)
	return err == nil && listener.Close() == nil
}
