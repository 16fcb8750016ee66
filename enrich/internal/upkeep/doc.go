// Package upkeep changes a pipeline's stored state outside its transactions.
//
//	survey.go   holds the checkpoints against the logs
//	show.go     prints that, for `enrichd offsets`
//	move.go     plans and makes a move of the checkpoints
//	stopped.go  makes sure that no instance runs
//	reread.go   finds the waiting records that a move has read again
//	report.go   says what a move means
//	expire.go   deletes dead letters after dead_letters.keep
package upkeep
