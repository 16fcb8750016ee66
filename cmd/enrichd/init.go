package main

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/enrichd/enrichd/internal/command/starter"
)

func (a *app) initCommand() *cobra.Command {
	var r starter.Request
	cmd := &cobra.Command{
		Use:   "init --topic TOPIC [--master TABLE]... --output TABLE",
		Short: "Print a starter pipeline for a topic and some tables",
		Long: "Init samples the topic, reads the catalogue, " +
			"and prints a pipeline that matches fields to keys and columns.\n" +
			"What needs a decision is marked TODO, and listed on standard error. It writes nothing, and prints no password.",
		Example: `  export KAFKA_BROKERS=localhost:9092 DATABASE_URL=postgres://etl@localhost/dw
  enrichd init --topic sales --master shop.products --output dw.sales_fact > pipeline.yaml
  enrichd init --topic orders --master customers --master regions --output order_fact --registry http://localhost:8081
  KAFKA_PASSWORD=... enrichd init --topic sales --output sales --tls --sasl scram-sha-512 --sasl-user etl`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if r.Sample < 1 || r.Sample > 10_000 {
				return usageError{errors.New("--sample must be from 1 to 10000")}
			}
			draft, err := starter.Write(cmd.Context(), r, a.log)
			if _, ok := errors.AsType[starter.Mistake](err); ok {
				return usageError{err}
			}
			if err != nil {
				return err
			}
			if _, err := fmt.Fprint(cmd.OutOrStdout(), draft.Text); err != nil {
				return err
			}
			for _, todo := range draft.Todos {
				a.report(slog.LevelWarn, "TODO, "+todo)
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&r.Topic, "topic", "", "the topic to read")
	flags.StringArrayVar(&r.Masters, "master", nil,
		"a master `table` to look up, spelled as in SQL; repeat it, or use commas, for more")
	flags.StringVar(&r.Output, "output", "", "the `table` to load; for one that does not exist, SQL is proposed")
	flags.IntVar(&r.Sample, "sample", 200, "how many of the newest records to look at")
	flags.StringVar(&r.Brokers, "brokers", "", "host:port, separated by commas (default: KAFKA_BROKERS)")
	flags.StringVar(&r.Database, "database", "", "the connection string of the master tables (default: DATABASE_URL)")
	flags.StringVar(&r.Warehouse, "warehouse", "",
		"the connection string of the output table (default: that of the master tables)")
	flags.StringVar(&r.Registry, "registry", "", "the schema registry's `URL`, for Avro and Protobuf")
	flags.StringVar(&r.RegistryUser, "registry-user", "", "the registry's user, whose password is in REGISTRY_PASSWORD")
	flags.BoolVar(&r.TLS, "tls", false, "speak TLS to the brokers; the next three flags imply it")
	flags.StringVar(&r.CA, "tls-ca", "", "a PEM `file` of the authorities to trust")
	flags.StringVar(&r.Cert, "tls-cert", "", "a PEM `file` of a client certificate")
	flags.StringVar(&r.Key, "tls-key", "", "a PEM `file` of that certificate's key")
	flags.StringVar(&r.SASL, "sasl", "", "the `mechanism`: plain, scram-sha-256, scram-sha-512 or aws-msk-iam")
	flags.StringVar(&r.SASLUser, "sasl-user", "", "the brokers' user, whose password is in KAFKA_PASSWORD")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("topic"), cmd.MarkFlagRequired("output")))
	return cmd
}
