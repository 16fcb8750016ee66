package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/internal/api/listen"
)

func readyCommand() *cobra.Command {
	var addr string
	cmd := &cobra.Command{
		Use:   "ready",
		Short: "Ask a running enrichd whether it is connected and consuming",
		Long: "Ready asks /readyz, and exits 0 only if the answer is yes. " +
			"It is the health check of an image that has no curl.",
		Example: `  enrichd ready
  enrichd ready --listen 127.0.0.1:9000`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			addr = cmp.Or(addr, os.Getenv("ENRICHD_LISTEN"), listen.Default)
			if err := listen.Check(addr, ""); err != nil && !errors.Is(err, listen.ErrNeedsToken) {
				return usageError{err}
			}
			host, port, err := net.SplitHostPort(addr)
			if err != nil {
				return usageError{errors.New("the listen address is none, so there is no server to ask")}
			}
			if host == "" || net.ParseIP(host).IsUnspecified() {
				host = "127.0.0.1"
			}
			if err := askReady(cmd.Context(), net.JoinHostPort(host, port)); err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), "ready")
			return nil
		},
	}
	cmd.Flags().StringVar(&addr, "listen", "",
		"the address that it listens on (default: ENRICHD_LISTEN, else "+listen.Default+")")
	return cmd
}

func askReady(ctx context.Context, addr string) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+"/readyz", nil)
	if err != nil {
		return err
	}
	reply, err := new(http.Transport).RoundTrip(request) // through no proxy, and to no other address
	if err != nil {
		return fmt.Errorf("not ready: %w", err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return fmt.Errorf("not ready: %s answers %s", addr, reply.Status)
	}
	return nil
}
