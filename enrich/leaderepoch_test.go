package enrich_test

import "testing"

const (
	numbersTable = "create table numbers (n int)"
	numbersFile  = `
streams: [{name: s, topic: $TOPIC}]
output: {table: numbers, columns: {n: s.n}}`
)

func TestALeaderEpochCountsOnlyAtItsOffset(t *testing.T) {
	w := newWorld(t, 1, numbersTable)
	w.produce(0, `{"n": 1}`, `{"n": 2}`)
	w.runToEnd(numbersFile)
	w.want("select leader_epoch, leader_epoch_offset from enrichd.checkpoints", "0|2")

	// No leader has had this epoch, so reading would wait if it counted.
	w.query("update enrichd.checkpoints set leader_epoch = 99, next_offset = 1")
	w.runToEnd(numbersFile)
	w.want("select n from numbers order by n", "1;2;2")
	w.want("select leader_epoch, leader_epoch_offset from enrichd.checkpoints", "0|2")
}
