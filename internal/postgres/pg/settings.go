package pg

// A server, a database or a role may give a session any settings. Those that matter are overridden for one
// transaction at a time, in the round trip that starts it, because behind a pooler the session belongs to others too.
//
// search_path, TimeZone, standard_conforming_strings and the order of day and month are left as they are: the user's
// conditions, views, triggers and defaults were written for them. So enrichd's own SQL must not depend on them.
//
// The constants that set something are select lists.

// StartTransaction overrides the default isolation level. A stricter one would add serialization failures, may wait
// for a safe snapshot, and is refused on a standby.
const StartTransaction = "start transaction isolation level read committed"

// PortableText makes the server print values as it does by default, which a server with any settings reads the same.
const PortableText = `set_config('datestyle', 'ISO', true), set_config('intervalstyle', 'postgres', true),
	set_config('extra_float_digits', '3', true), set_config('bytea_output', 'hex', true)`

// PortableInput makes the server read values as it does by default. Only the interval style sql_standard has a
// reading of its own, so the others stay.
const PortableInput = `set_config('array_nulls', 'on', true), set_config('xmloption', 'content', true),
	set_config('intervalstyle', replace(current_setting('intervalstyle'), 'sql_standard', 'postgres'), true)`

// NoTimeLimits is for work that cannot be made smaller. PostgreSQL has had transaction_timeout since version 17.
const NoTimeLimits = `set_config('statement_timeout', '0', true),
	case when current_setting('transaction_timeout', true) <> '0' then set_config('transaction_timeout', '0', true) end`

// OwnSettings are those of enrichd's own statements: on the catalogue, and on the schema enrichd.
const OwnSettings = PortableText + ", " + NoTimeLimits + `, set_config('array_nulls', 'on', true),
	set_config('lock_timeout', '0', true), set_config('idle_in_transaction_session_timeout', '5min', true)`

// OwnSession is a statement for a connection that listens or replicates, and so has its session to itself.
// It names only the settings that the server has.
const OwnSession = `select set_config(name, value, false)
	from (values ('default_transaction_isolation', 'read committed'), ('statement_timeout', '0'), ('lock_timeout', '0'),
		('transaction_timeout', '0'), ('idle_session_timeout', '0'), ('idle_in_transaction_session_timeout', '0'))
		wanted (name, value)
	where current_setting(name, true) is not null`
