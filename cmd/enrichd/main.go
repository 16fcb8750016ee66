// Command enrichd joins Kafka streams with PostgreSQL master data, and loads a warehouse exactly once.
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/config"
)

// version is set by the linker for a release.
var version string

func main() { os.Exit(execute()) }

// A usageError is a mistake in the flags.
type usageError struct{ error }

// app is what all commands share.
type app struct {
	logFormat string
	logLevel  slog.LevelVar
	log       *slog.Logger
	screen    *screen
	started   bool // the flags have been accepted
}

func execute() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	a := &app{screen: newScreen(os.Stderr)}
	cmd, err := a.rootCommand().ExecuteContextC(ctx)
	faults, isFaults := errors.AsType[config.Faults](err)
	_, isUsage := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return 0
	case isFaults:
		a.report(slog.LevelError, faults.Error())
		return 2
	case isUsage || !a.started:
		a.report(slog.LevelError, fmt.Sprintf("enrichd: %v\nRun '%s --help' for usage.", err, cmd.CommandPath()))
		return 2
	}
	a.report(slog.LevelError, "enrichd: "+err.Error())
	return 1
}

// report writes a message: as it is for a person, and as a log record where logs are JSON.
func (a *app) report(level slog.Level, message string) {
	if a.log != nil && a.logFormat == "json" {
		a.log.Log(context.Background(), level, message)
		return
	}
	fmt.Fprintln(a.screen, message)
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "enrichd",
		Short: "Join Kafka streams with PostgreSQL master data, and load a warehouse exactly once",
		Example: `  enrichd demo
  enrichd init --topic sales --master shop.products --output dw.sales_fact > pipeline.yaml
  enrichd check -c pipeline.yaml
  enrichd preview -c pipeline.yaml
  enrichd run -c pipeline.yaml`,
		Version:           versionString(),
		SilenceUsage:      true,
		SilenceErrors:     true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error { return a.setUp(cmd) },
	}
	root.PersistentFlags().StringVar(&a.logFormat, "log-format", "text", "text or json")
	root.AddCommand(
		a.initCommand(),
		a.checkCommand(),
		a.previewCommand(),
		a.runCommand(),
		a.offsetsCommand(),
		a.deadLettersCommand(),
		a.followSQLCommand(),
		a.demoCommand(),
		schemaCommand(),
		readyCommand(),
		versionCommand(),
	)
	addCompletionCommand(root)
	return root
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  enrichd version",
		Args:    cobra.NoArgs,
		Run:     func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "enrichd", cmd.Root().Version) },
	}
}

// addCompletionCommand adds cobra's own command, with examples, and makes it an error to name no shell.
func addCompletionCommand(root *cobra.Command) {
	root.InitDefaultCompletionCmd()
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = `  source <(enrichd completion bash)
  enrichd completion zsh > "${fpath[1]}/_enrichd"
  enrichd completion fish > ~/.config/fish/completions/enrichd.fish`
	completion.RunE = func(*cobra.Command, []string) error {
		return usageError{errors.New("name a shell: bash, zsh, fish or powershell")}
	}
}

func (a *app) setUp(cmd *cobra.Command) error {
	options := &slog.HandlerOptions{Level: &a.logLevel}
	switch a.logFormat {
	case "text":
		a.log = slog.New(slog.NewTextHandler(a.screen, options))
	case "json":
		a.log = slog.New(slog.NewJSONHandler(a.screen, options))
	default:
		return fmt.Errorf("--log-format must be text or json, not %q", a.logFormat)
	}
	err := cmd.ValidateRequiredFlags()
	a.started = err == nil
	return err
}

func versionString() string {
	v := version
	if info, ok := debug.ReadBuildInfo(); ok && v == "" {
		v = info.Main.Version
	}
	return fmt.Sprintf("%s (%s, %s/%s)", v, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// configFlag adds the flag that names the pipeline file. The command then takes no arguments.
func configFlag(cmd *cobra.Command, path *string) {
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && *path == "" {
			return fmt.Errorf("the pipeline file goes after -c: %s -c FILE", cmd.CommandPath())
		}
		return cobra.NoArgs(cmd, args)
	}
	cmd.Flags().StringVarP(path, "config", "c", "", "the pipeline file")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("config"), cmd.MarkFlagFilename("config", "yaml", "yml")))
}
