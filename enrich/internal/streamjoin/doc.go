// Package streamjoin is the stage that joins the streams of each task, exactly once, on a multijoin.Join.
//
// A track is one stream's reading of one partition, and a task is the tracks that are joined with each other.
// The work has two halves, on two goroutines, which talk through [Step] messages:
//
//	on the source's goroutine                      on the stage's goroutine
//	task.go    where each track stands             stage.go   takes steps, and gives merges their turns
//	intake.go  event time, lateness, attributes    joiner.go  one task's engine and checkpoint
//	reread.go  what a rebuild admits               memory.go  all tasks share one budget
//	idle.go    time moves on without records
//
// One thing flows back: where each track's rebuild would start, so that the source can forget the advances by idleness
// that lie before it.
//
// A stream's `dedupe` comes before the join (dedupe.go, sightings.go), and may be all that there is to do (single.go).
//
// state.go has the stored checkpoint. recovery.go says why a crash at any moment loses and repeats nothing:
// read it before changing the order in which anything is passed on.
package streamjoin
