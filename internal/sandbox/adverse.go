package sandbox

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

// adverseZone also tells a session that it has the adverse settings.
const adverseZone = "Pacific/Chatham"

// adverseSettings have a name, an awkward value, and the usual one.
var adverseSettings = [][3]string{
	{"default_transaction_isolation", "serializable", "read committed"},
	{"default_transaction_deferrable", "on", "off"},
	{"statement_timeout", "2s", "0"},
	{"transaction_timeout", "5s", "0"},
	{"lock_timeout", "50ms", "0"},
	{"idle_session_timeout", "900ms", "0"},
	{"idle_in_transaction_session_timeout", "100ms", "0"},
	{"timezone", adverseZone, "UTC"},
	{"datestyle", "SQL, DMY", "ISO, MDY"},
	{"intervalstyle", "sql_standard", "postgres"},
	{"bytea_output", "escape", "hex"},
	{"extra_float_digits", "-10", "1"},
	{"client_encoding", "LATIN1", "UTF8"},
	{"standard_conforming_strings", "off", "on"},
	{"escape_string_warning", "off", "on"}, // or the log would fill with it
	{"backslash_quote", "off", "safe_encoding"},
	{"array_nulls", "off", "on"},
	{"transform_null_equals", "on", "off"},
	{"xmloption", "document", "content"},
	{"xmlbinary", "hex", "base64"},
	{"gin_fuzzy_search_limit", "1", "0"},
	{"search_path", "nowhere, public, pg_catalog", `"$user", public`},
}

// SetAdversely gives all later sessions awkward styles, short timeouts and the strictest isolation level. What is set
// for a database or a role still comes first. Settings that the server's version lacks are left out.
func (p *Postgres) SetAdversely(ctx context.Context) error {
	var body strings.Builder
	for _, setting := range adverseSettings {
		value := "'" + setting[1] + "'"
		if setting[0] == "search_path" { // a list
			value = setting[1]
		}
		fmt.Fprintf(&body, "IF current_setting('%s', true) IS NOT NULL THEN ALTER ROLE ALL SET %[1]s = %s; END IF;",
			setting[0], value)
	}
	return p.exec(ctx, "DO $$ BEGIN "+body.String()+" END $$")
}

// ShieldSession undoes SetAdversely for one session, if that applies to it.
func ShieldSession(ctx context.Context, conn *pgconn.PgConn) error {
	isAdverse := conn.ParameterStatus("TimeZone") == adverseZone || conn.ParameterStatus("client_encoding") == "LATIN1"
	if !isAdverse {
		return nil
	}
	var usual []string
	for _, setting := range adverseSettings {
		usual = append(usual, fmt.Sprintf("('%s', '%s')", setting[0], setting[2]))
	}
	// With a test's small work_mem, pg_settings would need a temporary file, which the test may have forbidden too.
	return conn.Exec(ctx, `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL work_mem = '4MB';
		SELECT set_config(name, usual, false) FROM (VALUES `+strings.Join(usual, ", ")+`) undo (name, usual)
		WHERE name IN (SELECT lower(name) FROM pg_settings WHERE source = 'global');
		COMMIT`).Close()
}
