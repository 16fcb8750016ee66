// Package propertytest has one test, of the rule that a pipeline gives what the same SQL gives. It draws whole
// pipelines and their data from a seed, and writes each step twice: into a pipeline file, and as SQL. It runs the
// file through stops, kills and lost connections, and compares the rows and the dead letters.
//
//	go test ./enrich/propertytest                                   # the first seeds
//	go test ./enrich/propertytest -first 1000 -seeds 500            # others
//	go test ./enrich/propertytest -first 7 -seeds 1 -without 'join' # a failed one, with fewer features
//
// A seed decides the pipeline, the data and the interruptions, but not the instant at which those strike.
//
// The SQL follows the manual, and shares no code with enrichd. The files, in the order of their work:
//
//	property_test.go  the test, and the features that it must have seen at work
//	draw_test.go      a drawn case, and the path along which its steps are added
//	records_test.go   the messages
//	streams_test.go   where, dedupe and the stream join
//	arrays_test.go    unnest
//	filters_test.go   conditions, and where they apply
//	lookups_test.go   lookups and their master tables
//	outputs_test.go   appended tables and topics
//	upserts_test.go   tables with an upsert_key
//	oracle_test.go    the SQL that loads one record at a time
//	run_test.go       the feed and the interruptions
//	process_test.go   a pipeline in a process of its own
//	compare_test.go   the verdict
package propertytest
